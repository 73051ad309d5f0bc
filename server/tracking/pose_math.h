// Small motions of a pose. A motion is a translation and then a rotation vector, both in the
// frame that moves: a_T_b * ToPose(motion).
#pragma once

#include <Eigen/Geometry>
#include <cstdint>

#include "gpu/aligner.h"

namespace voxhub {

using gpu::Matrix6d;
using gpu::Vector6d;

inline double ToSeconds(int64_t nanoseconds) { return static_cast<double>(nanoseconds) * 1e-9; }

Eigen::Isometry3d ToPose(const Vector6d& motion);
Vector6d ToMotion(const Eigen::Isometry3d& pose);

// `from` at 0 and `to` at 1, and beyond them at the same rate.
Eigen::Isometry3d Interpolate(const Eigen::Isometry3d& from, const Eigen::Isometry3d& to, double t);

// Removes the rounding that builds up in a rotation over many products.
Eigen::Isometry3d Normalized(const Eigen::Isometry3d& pose);

}  // namespace voxhub
