#include "storage/temp_file.h"

#include <fcntl.h>
#include <unistd.h>
#include <cerrno>
#include <cstdio>
#include <random>
#include <string>
#include "absl/strings/str_cat.h"
#include "proto/status/macros.h"

namespace voxhub {
namespace {

constexpr const char* kPrefix = ".voxhub-draft-";

}  // namespace

absl::StatusOr<TempFile> TempFile::Create(const std::filesystem::path& folder) {
  std::random_device random;
  std::filesystem::path path =
      folder / absl::StrCat(kPrefix, absl::Hex(random()), absl::Hex(random()));
  const int descriptor = open(path.c_str(), O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0644);
  if (descriptor < 0) return SystemFailure("create a file");
  TempFile temp(std::move(path), File(descriptor));
  temp.file_.TryLock(File::Lock::kExclusive);
  return temp;
}

void TempFile::RemoveAbandoned(const std::filesystem::path& folder) {
  std::error_code ignored;
  for (const auto& entry : std::filesystem::directory_iterator(folder, ignored)) {
    if (!entry.path().filename().string().starts_with(kPrefix)) continue;
    const absl::StatusOr<File> file = File::OpenToRead(entry.path());
    if (file.ok() && file->TryLock(File::Lock::kExclusive)) unlink(entry.path().c_str());
  }
}

TempFile::~TempFile() {
  if (!path_.empty()) unlink(path_.c_str());
}

absl::Status TempFile::Publish(const std::filesystem::path& path) && {
  const TempFile temp = std::move(*this);
  RETURN_IF_ERROR(temp.file_.Sync());
  // Each file system has at least one of these two ways that replace nothing.
  if (renameat2(AT_FDCWD, temp.path_.c_str(), AT_FDCWD, path.c_str(), RENAME_NOREPLACE) != 0 &&
      link(temp.path_.c_str(), path.c_str()) != 0) {
    return SystemFailure("create the file");
  }
  ASSIGN_OR_RETURN(const File folder, File::OpenToRead(temp.path_.parent_path()));
  return folder.Sync();
}

File TempFile::Unname() && {
  unlink(std::exchange(path_, {}).c_str());
  return std::move(file_);
}

}  // namespace voxhub
