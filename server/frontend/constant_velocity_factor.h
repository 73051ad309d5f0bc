#pragma once

#include <algorithm>

#include "server/estimation/relative_pose_factor.h"

namespace voxhub {

inline Vector6d VelocityOf(const Vector6d& motion, double elapsed_s) {
  // Stamps that come in bursts would make a tiny step look like a dash.
  constexpr double kMinIntervalS = 0.01;
  return motion / std::max(elapsed_s, kMinIntervalS);
}

// For want of odometry: the body keeps its velocity, a motion per second.
inline RelativePoseFactor ConstantVelocityFactor(const Vector6d& velocity, double elapsed_s) {
  // No velocity holds for longer.
  constexpr double kMaxCoastS = 0.5;
  // A hand changes its speed by up to about 1 m/s and 2 rad/s without warning, and now and then by
  // far more.
  const Vector6d sigma = PerAxis(1, 2) * std::clamp(elapsed_s, 0.01, 1.0);
  return {.motion = velocity * (elapsed_s < kMaxCoastS ? elapsed_s : 0),
          .sqrt_information = sigma.cwiseInverse().asDiagonal(),
          .cauchy_scale = 1};
}

}  // namespace voxhub
