#include "storage/file.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>
#include <cerrno>
#include <system_error>
#include "absl/strings/str_cat.h"

namespace voxhub {

absl::Status SystemFailure(absl::string_view action) {
  const int code = errno;
  // UNAVAILABLE and UNKNOWN would tell a client that its link broke.
  const absl::StatusCode kind = absl::ErrnoToStatusCode(code);
  return {
      kind == absl::StatusCode::kUnavailable || kind == absl::StatusCode::kUnknown
          ? absl::StatusCode::kInternal
          : kind,
      absl::StrCat("cannot ", action, ": ",
                   code == ENOSPC ? "the disk is full" : std::generic_category().message(code))};
}

absl::StatusOr<File> File::OpenToRead(const std::filesystem::path& path) {
  const int descriptor = open(path.c_str(), O_RDONLY | O_CLOEXEC);
  if (descriptor < 0) return SystemFailure("open the file");
  return File(descriptor);
}

File::~File() {
  if (descriptor_ >= 0) close(descriptor_);
}

bool File::TryLock(Lock lock) const {
  // A file system that has no locks is not one in which the lock is held.
  return flock(descriptor_, (lock == Lock::kShared ? LOCK_SH : LOCK_EX) | LOCK_NB) == 0 ||
         errno != EWOULDBLOCK;
}

uint64_t File::Size() const {
  struct stat status {};
  return fstat(descriptor_, &status) == 0 ? status.st_size : 0;
}

absl::StatusOr<std::string> File::Read(uint64_t offset, size_t size) const {
  std::string bytes(size, 0);
  size_t done = 0;
  while (done < size) {
    const ssize_t count =
        pread(descriptor_, &bytes[done], size - done, static_cast<off_t>(offset + done));
    if (count < 0) return SystemFailure("read the file");
    if (count == 0) break;
    done += count;
  }
  bytes.resize(done);
  return bytes;
}

absl::Status File::Append(absl::string_view bytes) const {
  while (!bytes.empty()) {
    const ssize_t count = write(descriptor_, bytes.data(), bytes.size());
    if (count < 0) return SystemFailure("write the file");
    bytes.remove_prefix(count);
  }
  return absl::OkStatus();
}

absl::Status File::Sync() const {
  return fsync(descriptor_) == 0 ? absl::OkStatus() : SystemFailure("write the file");
}

}  // namespace voxhub
