#pragma once

#include "server/geometry/se3.h"

namespace voxhub {

// Noise in the odometry changes its sign from frame to frame, and slip keeps it. So a fading sum of
// the errors shows a slip that is too slow to show in any one.
class SlipDetector {
 public:
  // `error` is in sigmas. Returns whether the odometry slips.
  bool Add(const Vector6d& error) {
    constexpr double kFade = 0.7;
    // Noise passes this once in a hundred times.
    constexpr double kMaxChiSquare = 17;
    sum_ = kFade * sum_ + error;
    return sum_.squaredNorm() * (1 - kFade * kFade) > kMaxChiSquare;
  }

 private:
  Vector6d sum_ = Vector6d::Zero();
};

}  // namespace voxhub
