#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_format.h"
#include "server/geometry/se3.h"

namespace voxhub {

// What a robot is to be told about its sensors. Trouble that goes on is told once.
class Diagnostics {
 public:
  void Add(int64_t stamp_ns, const std::string& text) {
    constexpr double kQuietS = 5;
    const auto [last, is_new] = last_stamps_ns_.try_emplace(text, stamp_ns);
    const double quiet_s = ToSeconds(stamp_ns - std::exchange(last->second, stamp_ns));
    if (!is_new && quiet_s < kQuietS) return;
    untold_.push_back(absl::StrFormat("at %.3f s: %s", ToSeconds(stamp_ns), text));
  }

  // Vision then misjudges all motion, and other sensors are not to be blamed for disagreeing.
  bool intrinsics_are_suspect = false;

  std::vector<std::string> Take() { return std::exchange(untold_, {}); }

 private:
  std::map<std::string, int64_t> last_stamps_ns_;  // The texts are constants, so it stays small.
  std::vector<std::string> untold_;
};

}  // namespace voxhub
