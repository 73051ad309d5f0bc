// Files, with errors that name them.
#pragma once

#include <cstdio>
#include <filesystem>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

namespace voxhub {

absl::StatusOr<std::string> ReadFile(const std::filesystem::path& path);

// A file that is written in pieces. Until it is finished, the one that was there before stays as it
// was.
class OutputFile {
 public:
  static absl::StatusOr<std::unique_ptr<OutputFile>> Open(const std::filesystem::path& path);
  OutputFile(const OutputFile&) = delete;
  ~OutputFile();

  absl::Status Append(absl::string_view bytes);
  absl::Status Finish();

 private:
  OutputFile() = default;

  std::filesystem::path path_;
  std::filesystem::path partial_;  // Empty if there is none.
  std::FILE* file_ = nullptr;
};

// The same in one piece.
absl::Status WriteFile(const std::filesystem::path& path, absl::string_view content);

absl::Status MakeFolder(const std::filesystem::path& path);

}  // namespace voxhub
