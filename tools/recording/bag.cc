#include "tools/recording/bag.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>
#include <optional>

#include "absl/strings/match.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "tools/recording/files.h"

namespace voxhub {
namespace {

namespace fs = std::filesystem;

bool IsRos2File(const fs::path& path) {
  const fs::path plain =
      path.extension() == ".zstd" || path.extension() == ".zst" ? path.stem() : path;
  return plain.extension() == ".db3" || plain.extension() == ".mcap";
}

// Returns whether it succeeded, or nothing if it cannot be started. Its stderr goes to `log`.
std::optional<bool> Run(std::vector<std::string> words, const fs::path& log) {
  std::vector<char*> argv(words.size() + 1);
  std::ranges::transform(words, argv.begin(), [](std::string& word) { return word.data(); });
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, "/dev/null", O_WRONLY, 0);
  posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, log.c_str(),
                                   O_WRONLY | O_CREAT | O_TRUNC, 0600);
  pid_t child = 0;
  const int error =
      posix_spawnp(&child, words.front().c_str(), &actions, nullptr, argv.data(), environ);
  posix_spawn_file_actions_destroy(&actions);
  if (error != 0) return std::nullopt;
  int status = -1;
  while (waitpid(child, &status, 0) < 0 && errno == EINTR) {
  }
  return status == 0;
}

}  // namespace

bool IsBag(const fs::path& path) {
  if (path.extension() == ".bag" || LowerName(path).ends_with(".bag.active") || IsRos2File(path))
    return true;
  return !Exists(path / "depth.txt") && std::ranges::any_of(ListFolder(path), IsRos2File);
}

absl::StatusOr<std::unique_ptr<UnpackedBag>> UnpackedBag::Of(const fs::path& bag,
                                                             const std::vector<std::string>& flags,
                                                             const Warn& warn) {
  if (!Exists(bag)) return absl::NotFoundError(bag.string() + " does not exist");
  std::string root = fs::temp_directory_path() / "voxhub-bag-XXXXXX";
  if (mkdtemp(root.data()) == nullptr)
    return Invalid("cannot create ", root, ": ", std::strerror(errno), "; set TMPDIR");
  std::unique_ptr<UnpackedBag> unpacked(new UnpackedBag(root, Named(bag).stem()));

  const fs::path log = unpacked->root_ / ".log";
  std::optional<bool> succeeded;
  for (std::vector<std::string> words :
       {std::vector<std::string>{"voxhub-ros"}, {"python3", "-m", "voxhub.ros"}}) {
    words.insert(words.end(), {"convert", fs::absolute(bag), "--out", unpacked->folder()});
    words.insert(words.end(), flags.begin(), flags.end());
    if (!succeeded) succeeded = Run(words, log);
  }
  const std::string said = ReadFile(log).value_or("");
  if (!succeeded || absl::StrContains(said, "No module named")) {
    return absl::FailedPreconditionError(
        absl::StrCat(bag.string(),
                     " is a ROS bag, which takes voxhub's Python package; install it with "
                     "`pip install './client/python[ros]'` in voxhub's source folder"));
  }
  std::string cause;
  for (absl::string_view line : absl::StrSplit(said, '\n', absl::SkipEmpty())) {
    if (absl::ConsumePrefix(&line, "warning: ")) {
      warn(std::string(line));
    } else {
      absl::StrAppend(&cause, cause.empty() ? "" : "\n", absl::StripPrefix(line, "voxhub-ros: "));
    }
  }
  if (!*succeeded)
    return Invalid(cause.empty() ? "the reading of " + bag.string() + " was broken off" : cause);
  return unpacked;
}

UnpackedBag::~UnpackedBag() {
  std::error_code ignored;
  fs::remove_all(root_, ignored);
}

}  // namespace voxhub
