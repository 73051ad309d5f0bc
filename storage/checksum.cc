#include "storage/checksum.h"

#include <zlib.h>
#include <cstdint>
#include "absl/strings/str_cat.h"

namespace voxhub {
namespace {

constexpr size_t kSumBytes = sizeof(uint32_t);

std::string SumOf(absl::string_view bytes) {
  const auto sum =
      static_cast<uint32_t>(crc32_z(0, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size()));
  return {reinterpret_cast<const char*>(&sum), kSumBytes};
}

}  // namespace

absl::Status Damaged(absl::string_view what) {
  return absl::DataLossError(absl::StrCat("the map file holds a damaged ", what));
}

std::string AddChecksum(absl::string_view bytes) { return absl::StrCat(bytes, SumOf(bytes)); }

absl::StatusOr<absl::string_view> VerifyChecksum(absl::string_view stored, absl::string_view what) {
  if (stored.size() < kSumBytes) return Damaged(what);
  const absl::string_view bytes = stored.substr(0, stored.size() - kSumBytes);
  if (stored.substr(bytes.size()) != SumOf(bytes)) return Damaged(what);
  return bytes;
}

}  // namespace voxhub
