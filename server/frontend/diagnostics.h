#pragma once

#include <algorithm>
#include <cmath>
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
    // After so many times, it must have been gone for twice as long each time.
    constexpr int kUsualCount = 3;
    auto& [last_ns, count] = troubles_[text];
    const double quiet_s = ToSeconds(stamp_ns - std::exchange(last_ns, stamp_ns));
    if (count > 0 && quiet_s < std::ldexp(kQuietS, std::max(count - kUsualCount, 0))) return;
    ++count;
    untold_.push_back(absl::StrFormat("at %.3f s: %s", ToSeconds(stamp_ns), text));
  }

  // Vision then misjudges all motion, and other sensors are not to be blamed for disagreeing.
  bool intrinsics_are_suspect = false;

  std::vector<std::string> Take() { return std::exchange(untold_, {}); }

 private:
  struct Trouble {
    int64_t last_ns = 0;
    int told_count = 0;
  };

  std::map<std::string, Trouble> troubles_;  // The texts are constants, so it stays small.
  std::vector<std::string> untold_;
};

}  // namespace voxhub
