#pragma once

#include <Eigen/Geometry>
#include <cmath>

namespace voxhub::sim {

// A camera's optical frame. Yaw 0 looks along x, and a positive pitch looks down.
inline Eigen::Isometry3d Look(const Eigen::Vector3d& from, double yaw, double pitch,
                              double roll = 0) {
  return Eigen::Translation3d(from) * Eigen::AngleAxisd(yaw, Eigen::Vector3d::UnitZ()) *
         Eigen::AngleAxisd(pitch, Eigen::Vector3d::UnitY()) *
         Eigen::AngleAxisd(roll, Eigen::Vector3d::UnitX()) *
         Eigen::Quaterniond(0.5, -0.5, 0.5, -0.5);
}

// The sway of a hand, from -1 to 1. Each `channel` has its own.
inline double Sway(double t, int channel) {
  return 0.6 * std::sin((2.1 + 0.37 * channel) * t + channel) +
         0.4 * std::sin((5.3 + 0.71 * channel) * t + 2 * channel);
}

inline Eigen::Isometry3d HandHeld(double t, const Eigen::Vector3d& from, double yaw, double pitch) {
  return Look(from + 0.02 * Eigen::Vector3d(Sway(t, 0), Sway(t, 1), Sway(t, 2)),
              yaw + 0.02 * Sway(t, 3), pitch + 0.03 * Sway(t, 4), 0.03 * Sway(t, 5));
}

}  // namespace voxhub::sim
