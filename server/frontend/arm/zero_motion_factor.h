#pragma once

#include <cmath>

#include "server/estimation/relative_pose_factor.h"

namespace voxhub {

// A fixed base stands still, but for how the model drifts as the joints carry the camera through
// it.
inline RelativePoseFactor ZeroMotionFactor(double way_rad) {
  // In metres and radians, for the root of a radian.
  constexpr double kDrift = 0.002;
  return {.sqrt_information = Matrix6d::Identity() / (kDrift * std::sqrt(way_rad)),
          .cauchy_scale = kDefaultCauchyScale};
}

}  // namespace voxhub
