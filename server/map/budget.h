#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>

namespace voxhub {

// Of a whole process, in bytes.
struct Budget {
  size_t memory_bytes = SIZE_MAX;
  size_t device_bytes = SIZE_MAX;
  // If so, what is on the device counts towards both.
  bool device_is_host = true;
};

// Returns the least limit of this process's cgroup and those above it, or SIZE_MAX. /proc and /sys
// lie in `root`.
size_t CgroupLimitBytes(const std::filesystem::path& root);

// Returns the machine's memory, or that limit if it is less.
size_t InstalledMemoryBytes();

// What this process has in memory now.
size_t ResidentBytes();

}  // namespace voxhub
