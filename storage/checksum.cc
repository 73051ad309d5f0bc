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

std::string Seal(absl::string_view bytes) { return absl::StrCat(bytes, SumOf(bytes)); }

absl::StatusOr<absl::string_view> Unseal(absl::string_view sealed, absl::string_view what) {
  if (sealed.size() < kSumBytes) return Damaged(what);
  const absl::string_view bytes = sealed.substr(0, sealed.size() - kSumBytes);
  if (sealed.substr(bytes.size()) != SumOf(bytes)) return Damaged(what);
  return bytes;
}

}  // namespace voxhub
