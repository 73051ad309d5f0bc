#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <utility>
#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "storage/temp_file.h"

namespace voxhub {

// In TMPDIR, or else in /var/tmp, since /tmp is often memory.
absl::StatusOr<TempFile> CreateTemporaryFile();

// Bytes that are written once and then read. Beyond a few megabytes they go to a temporary file.
class SpillBuffer {
 public:
  SpillBuffer() = default;
  explicit SpillBuffer(std::string bytes) : tail_(std::move(bytes)) {}
  explicit SpillBuffer(File file) : filed_(file.Size()), file_(std::move(file)) {}

  absl::Status Append(absl::string_view bytes);
  // Moves what is still in memory to the file.
  absl::Status Spill();

  uint64_t size() const { return filed_ + tail_.size(); }
  // Shorter at the end.
  absl::StatusOr<std::string> Read(uint64_t offset, size_t size) const;

 private:
  uint64_t filed_ = 0;
  std::optional<File> file_;
  std::string tail_;  // What follows the file.
};

// Appends the bytes of a value.
template <typename Plain>
void Put(std::string& bytes, const Plain& value) {
  bytes.append(reinterpret_cast<const char*>(&value), sizeof(value));
}

}  // namespace voxhub
