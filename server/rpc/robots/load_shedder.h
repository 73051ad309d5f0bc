#pragma once

#include "absl/time/time.h"
#include "server/options.h"

namespace voxhub {

// This tells whether a live robot is to hurry, by how long its own frames wait. If the server is
// short of time, those of all robots do.
class LoadShedder {
 public:
  explicit LoadShedder(const ServiceOptions& options = {})
      : max_wait_(absl::Seconds(options.max_frame_wait_s)) {}
  // For each frame whose turn has come.
  bool IsDue(absl::Time arrival, absl::Time now) {
    if (now - arrival > max_wait_) until_ = now + kHold;
    return now < until_;
  }

 private:
  static constexpr absl::Duration kHold = absl::Seconds(1);

  const absl::Duration max_wait_;
  absl::Time until_ = absl::InfinitePast();
};

}  // namespace voxhub
