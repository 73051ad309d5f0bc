#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "server/map/map.h"

namespace voxhub {

// This keeps when a stream began, and the first warnings that its robot was given.
struct StreamLog {
  // A stream of format 1 has an empty one.
  static StreamLog Read(const Map& map, TrajectoryId trajectory);
  // Reads it, or stores one that begins now.
  static StreamLog Open(const Map& map, TrajectoryId trajectory);

  void Add(const Map& map, const std::string& warning);

  TrajectoryId trajectory{};
  int64_t started_unix_ns = 0;
  std::vector<std::string> warnings;
};

}  // namespace voxhub
