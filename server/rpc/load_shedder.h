#pragma once

#include <atomic>
#include <cstdint>

#include "absl/time/time.h"

namespace voxhub {

// Tells whether the server is short of time, by how long the frames of live robots wait. All of
// them hurry then, since any may be holding up the rest.
class LoadShedder {
 public:
  // For each frame whose turn has come.
  bool IsDue(absl::Time arrival, absl::Time now) {
    if (now - arrival > kMaxWait) until_ns_ = absl::ToUnixNanos(now + kHold);
    return absl::ToUnixNanos(now) < until_ns_;
  }

 private:
  // About a frame's time, which one that merely comes at a bad moment may wait.
  static constexpr absl::Duration kMaxWait = absl::Milliseconds(15);
  static constexpr absl::Duration kHold = absl::Seconds(1);

  std::atomic<int64_t> until_ns_ = 0;
};

}  // namespace voxhub
