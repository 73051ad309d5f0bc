#include "tools/recording/files.h"

#include <array>
#include <cerrno>
#include <cstdio>
#include <memory>

#include "absl/strings/str_cat.h"

namespace voxhub {
namespace {

namespace fs = std::filesystem;

absl::Status Failure(const char* action, const fs::path& path, std::error_code error) {
  return {absl::ErrnoToStatusCode(error.value()),
          absl::StrCat("cannot ", action, " ", path.string(), ": ", error.message())};
}

std::error_code LastError() { return {errno, std::generic_category()}; }

std::error_code Write(const fs::path& path, absl::string_view content) {
  std::FILE* file = std::fopen(path.c_str(), "wb");
  if (file == nullptr) return LastError();
  const bool written = std::fwrite(content.data(), 1, content.size(), file) == content.size();
  return std::fclose(file) == 0 && written ? std::error_code() : LastError();
}

}  // namespace

absl::StatusOr<std::string> ReadFile(const fs::path& path) {
  const std::unique_ptr<std::FILE, int (*)(std::FILE*)> file(std::fopen(path.c_str(), "rb"),
                                                             std::fclose);
  if (!file) return Failure("read", path, LastError());
  std::string content;
  std::array<char, 1 << 16> block;
  while (const size_t size = std::fread(block.data(), 1, block.size(), file.get())) {
    content.append(block.data(), size);
  }
  if (std::ferror(file.get()) != 0) return Failure("read", path, LastError());
  return content;
}

absl::Status WriteFile(const fs::path& path, absl::string_view content) {
  std::error_code error;
  const fs::file_status status = fs::symlink_status(path, error);
  if (fs::exists(status) && !fs::is_regular_file(status)) {
    error = Write(path, content);  // A link, a pipe or a device is written to, not replaced.
  } else {
    const fs::path partial = path.string() + ".partial";
    error = Write(partial, content);
    if (!error) fs::rename(partial, path, error);
    if (error) std::remove(partial.c_str());
  }
  return error ? Failure("write", path, error) : absl::OkStatus();
}

absl::Status MakeFolder(const fs::path& path) {
  std::error_code error;
  fs::create_directories(path, error);
  return error ? Failure("create the folder", path, error) : absl::OkStatus();
}

}  // namespace voxhub
