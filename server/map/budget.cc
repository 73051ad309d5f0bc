#include "server/map/budget.h"

#include <unistd.h>
#include <algorithm>
#include <fstream>
#include <string>
#include <vector>

#include "absl/strings/match.h"
#include "absl/strings/str_split.h"

namespace voxhub {

size_t CgroupLimitBytes(const std::filesystem::path& root) {
  size_t bytes = SIZE_MAX;
  std::ifstream groups(root / "proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {
    // A line is ID:CONTROLLERS:PATH, and version 2 names no controllers.
    const std::vector<std::string> fields = absl::StrSplit(line, absl::MaxSplits(':', 2));
    if (fields.size() != 3 || !(fields[1].empty() || absl::StrContains(fields[1], "memory")))
      continue;
    // Each group above has a limit of its own. A container sees only the last of them.
    for (auto group = std::filesystem::path(fields[2]).relative_path();;
         group = group.parent_path()) {
      for (const char* file : {"memory.max", "memory.high", "memory.limit_in_bytes"}) {
        std::ifstream text(root / "sys/fs/cgroup" / fields[1] / group / file);
        if (size_t limit = 0; text >> limit) bytes = std::min(bytes, limit);
      }
      if (group.empty()) break;
    }
  }
  return bytes;
}

size_t InstalledMemoryBytes() {
  return std::min<size_t>(sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE), CgroupLimitBytes("/"));
}

size_t ResidentBytes() {
  size_t all_pages = 0;
  size_t resident_pages = 0;
  std::ifstream("/proc/self/statm") >> all_pages >> resident_pages;
  return resident_pages * sysconf(_SC_PAGESIZE);
}

}  // namespace voxhub
