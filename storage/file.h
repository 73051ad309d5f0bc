#pragma once

#include <cstdint>
#include <filesystem>
#include <string>
#include <utility>
#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

namespace voxhub {

// For the call that has just failed: "cannot `action`: " and the cause.
absl::Status SystemFailure(absl::string_view action);

// Owns a file descriptor.
class File {
 public:
  static absl::StatusOr<File> OpenToRead(const std::filesystem::path& path);

  explicit File(int descriptor) : descriptor_(descriptor) {}
  File(File&& other) noexcept : descriptor_(std::exchange(other.descriptor_, -1)) {}
  ~File();

  enum class Lock { kShared, kExclusive };
  // Returns false if another holds it. The lock lasts as long as this object, or its process.
  bool TryLock(Lock lock) const;

  uint64_t Size() const;
  // Shorter at the end of the file.
  absl::StatusOr<std::string> Read(uint64_t offset, size_t size) const;
  absl::Status Append(absl::string_view bytes) const;
  absl::Status Sync() const;

 private:
  int descriptor_;
};

}  // namespace voxhub
