#include "tools/recording/files.h"

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdio>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "proto/status/macros.h"

namespace voxhub {
namespace {

namespace fs = std::filesystem;

absl::Status Failure(const char* action, const fs::path& path, std::error_code error) {
  return {absl::ErrnoToStatusCode(error.value()),
          absl::StrCat("cannot ", action, " ", path.string(), ": ", error.message())};
}

std::error_code LastError() { return {errno, std::generic_category()}; }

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

absl::StatusOr<std::unique_ptr<OutputFile>> OutputFile::Open(const fs::path& path) {
  std::unique_ptr<OutputFile> output(new OutputFile);
  output->path_ = path;
  std::error_code ignored;
  const fs::file_status status = fs::symlink_status(path, ignored);
  // A link, a pipe or a device is written to, not replaced.
  if (!fs::exists(status) || fs::is_regular_file(status))
    output->partial_ = path.string() + ".partial";
  output->file_ = std::fopen((output->partial_.empty() ? path : output->partial_).c_str(), "wb");
  if (output->file_ == nullptr) return Failure("write", path, LastError());
  return output;
}

OutputFile::~OutputFile() {
  if (file_ != nullptr) std::fclose(file_);
  if (!partial_.empty()) std::remove(partial_.c_str());
}

absl::Status OutputFile::Append(absl::string_view bytes) {
  if (std::fwrite(bytes.data(), 1, bytes.size(), file_) == bytes.size()) return absl::OkStatus();
  return Failure("write", path_, LastError());
}

absl::Status OutputFile::Finish() {
  if (std::fclose(std::exchange(file_, nullptr)) != 0 ||
      (!partial_.empty() && std::rename(partial_.c_str(), path_.c_str()) != 0))
    return Failure("write", path_, LastError());
  partial_.clear();
  return absl::OkStatus();
}

absl::Status WriteFile(const fs::path& path, absl::string_view content) {
  ASSIGN_OR_RETURN(const std::unique_ptr<OutputFile> file, OutputFile::Open(path));
  RETURN_IF_ERROR(file->Append(content));
  return file->Finish();
}

bool Exists(const fs::path& path) {
  std::error_code ignored;
  return fs::exists(path, ignored);
}

std::vector<fs::path> ListFolder(const fs::path& folder) {
  std::vector<fs::path> paths;
  std::error_code error;
  for (fs::directory_iterator entry(folder, error); entry != fs::directory_iterator();
       entry.increment(error)) {
    if (!LowerName(entry->path()).starts_with('.')) paths.push_back(entry->path());
  }
  std::ranges::sort(paths);
  return paths;
}

fs::path Named(const fs::path& path) {
  return (fs::absolute(path) / "").lexically_normal().parent_path();
}

std::string LowerName(const fs::path& path) {
  return absl::AsciiStrToLower(path.filename().string());
}

absl::Status MakeFolder(const fs::path& path) {
  std::error_code error;
  fs::create_directories(path, error);
  return error ? Failure("create the folder", path, error) : absl::OkStatus();
}

}  // namespace voxhub
