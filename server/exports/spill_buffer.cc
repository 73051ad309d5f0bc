#include "server/exports/spill_buffer.h"

#include <cstdlib>
#include "proto/status/errors.h"
#include "proto/status/macros.h"

namespace voxhub {
namespace {

constexpr const char* kWhere = "the export needs room in the server's TMPDIR";

}  // namespace

absl::StatusOr<TempFile> CreateTemporaryFile() {
  const char* folder = std::getenv("TMPDIR");
  return Within(kWhere, TempFile::Create(folder != nullptr && *folder != 0 ? folder : "/var/tmp"));
}

absl::Status SpillBuffer::Append(absl::string_view bytes) {
  constexpr size_t kMaxTailBytes = 16 << 20;
  tail_.append(bytes.data(), bytes.size());
  return tail_.size() < kMaxTailBytes ? absl::OkStatus() : Spill();
}

absl::Status SpillBuffer::Spill() {
  if (tail_.empty()) return absl::OkStatus();
  if (!file_) {
    ASSIGN_OR_RETURN(TempFile temp, CreateTemporaryFile());
    file_.emplace(std::move(temp).Unname());
  }
  RETURN_IF_ERROR(Within(kWhere, file_->Append(tail_)));
  filed_ += tail_.size();
  std::string().swap(tail_);
  return absl::OkStatus();
}

absl::StatusOr<std::string> SpillBuffer::Read(uint64_t offset, size_t size) const {
  if (offset >= filed_) return tail_.substr(offset - filed_, size);
  ASSIGN_OR_RETURN(std::string bytes,
                   file_->Read(offset, std::min<uint64_t>(size, filed_ - offset)));
  return bytes.append(tail_, 0, size - bytes.size());
}

}  // namespace voxhub
