#pragma once

#include <filesystem>
#include <utility>
#include "absl/status/statusor.h"
#include "storage/file.h"

namespace voxhub {

// A file under a hidden name, which is removed unless it is published.
class TempFile {
 public:
  static absl::StatusOr<TempFile> Create(const std::filesystem::path& folder);
  // Those that a process left which was killed.
  static void RemoveAbandoned(const std::filesystem::path& folder);

  TempFile(TempFile&& other) noexcept
      : path_(std::exchange(other.path_, {})), file_(std::move(other.file_)) {}
  ~TempFile();

  const std::filesystem::path& path() const { return path_; }
  const File& file() const { return file_; }

  // Gives it a name in the same folder, whole or not at all. Fails if that name is taken.
  absl::Status Publish(const std::filesystem::path& path) &&;
  // A file with no name takes its space with it, however the process ends.
  File Unname() &&;

 private:
  TempFile(std::filesystem::path path, File file)
      : path_(std::move(path)), file_(std::move(file)) {}

  std::filesystem::path path_;
  File file_;  // It is locked, which tells others that the file is not abandoned.
};

}  // namespace voxhub
