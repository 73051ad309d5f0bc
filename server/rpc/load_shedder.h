#pragma once

#include <atomic>
#include <cstdint>

#include "absl/time/time.h"
#include "server/options.h"

namespace voxhub {

// Tells whether the server is short of time, by how long the frames of live robots wait. All of
// them hurry then, since any may be holding up the rest.
class LoadShedder {
 public:
  explicit LoadShedder(const ServiceOptions& options = {})
      : max_wait_(absl::Seconds(options.max_frame_wait_s)) {}
  // For each frame whose turn has come.
  bool IsDue(absl::Time arrival, absl::Time now) {
    if (now - arrival > max_wait_) until_ns_ = absl::ToUnixNanos(now + kHold);
    return absl::ToUnixNanos(now) < until_ns_;
  }

 private:
  static constexpr absl::Duration kHold = absl::Seconds(1);

  const absl::Duration max_wait_;
  std::atomic<int64_t> until_ns_ = 0;
};

}  // namespace voxhub
