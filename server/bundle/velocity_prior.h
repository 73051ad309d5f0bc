#pragma once

#include <algorithm>
#include <cmath>

#include "server/geometry/se3.h"

namespace voxhub {

// This is what the frames around one say of a camera's velocity at its stamp.
struct VelocityPrior {
  // The camera made this motion in the time just before the frame, or just after it.
  static VelocityPrior OneSided(const Vector6d& motion, double elapsed_s) {
    return Of(motion, elapsed_s, 0.5 * elapsed_s);
  }

  // It made this motion in a time around the frame, over which its acceleration mostly cancels.
  static VelocityPrior Centred(const Vector6d& motion, double elapsed_s) {
    return Of(motion, elapsed_s, 0.25 * elapsed_s);
  }

  Vector6d Information() const { return sigmas.cwiseAbs2().cwiseInverse(); }

  Vector6d mean = Vector6d::Zero();
  Vector6d sigmas = PerAxis(0.25, 0.5);  // A hand moves this fast, in m/s and rad/s.

 private:
  // A hand accelerates by 2 m/s^2 and 4 rad/s^2, and its velocity is new after a second.
  static VelocityPrior Of(const Vector6d& motion, double elapsed_s, double lag_s) {
    constexpr double kMinIntervalS = 0.01;
    constexpr double kMemoryS = 0.8;
    VelocityPrior prior;
    prior.mean =
        motion / std::max(elapsed_s, kMinIntervalS) * std::exp(-std::pow(elapsed_s / kMemoryS, 2));
    prior.sigmas = prior.sigmas.cwiseMin(PerAxis(0.02 + 2 * lag_s, 0.03 + 4 * lag_s));
    return prior;
  }
};

}  // namespace voxhub
