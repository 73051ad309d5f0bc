// Files, with errors that name them.
#pragma once

#include <cstdio>
#include <filesystem>
#include <memory>
#include <string>
#include <vector>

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

bool Exists(const std::filesystem::path& path);
// Sorted, and without hidden entries. Empty for what is no folder.
std::vector<std::filesystem::path> ListFolder(const std::filesystem::path& folder);
// The same place, by a path that ends with its name and not with "." or a slash.
std::filesystem::path Named(const std::filesystem::path& path);
// Of the last part of a path, in lower case.
std::string LowerName(const std::filesystem::path& path);

absl::Status MakeFolder(const std::filesystem::path& path);

}  // namespace voxhub
