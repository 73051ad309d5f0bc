// These functions work on Eigen's poses with the Lie groups of lie_groups.h. A tangent vector is a
// translation and then a rotation vector, both in the frame that moves: a_T_b * Retract(tangent).
// That is the chart of R^3 x SO(3), not the exponential of SE(3). The two agree to first order.
#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <vector>

#include "gpu/normal_equations.h"
#include "server/geometry/lie_groups.h"

namespace voxhub {

using gpu::Matrix6d;
using gpu::NormalEquations6;
using gpu::Vector6d;

inline double ToSeconds(int64_t nanoseconds) { return static_cast<double>(nanoseconds) * 1e-9; }

Eigen::Matrix3d ExpSO3(const Eigen::Vector3d& rotation_vector);
Eigen::Vector3d LogSO3(const Eigen::Matrix3d& rotation);

Eigen::Isometry3d Retract(const Vector6d& tangent);
Vector6d Local(const Eigen::Isometry3d& pose);
// Returns the Jacobian of Local(pose * Retract(tangent)) at a tangent of zero.
Matrix6d LocalJacobian(const Eigen::Isometry3d& pose);

// Both take what is given in the tangent space of frame b to that of frame a, which is fixed to it.
Matrix6d Adjoint(const Eigen::Isometry3d& a_T_b);
Matrix6d TransformCovariance(const Eigen::Isometry3d& a_T_b, const Matrix6d& covariance);

// Returns one value for the three axes of a translation, and one for those of a rotation.
Vector6d PerAxis(double translation, double rotation);
Matrix6d DiagonalCovariance(double sigma_m, double sigma_rad);

// Returns the six unit tangent vectors.
inline std::vector<Vector6d> AllDirections() {
  std::vector<Vector6d> directions(6);
  for (int i = 0; i < 6; ++i) directions[i] = Vector6d::Unit(i);
  return directions;
}

// Returns about how far a point of the scene moves between the views of two cameras.
double PoseDistanceM(const Eigen::Isometry3d& a, const Eigen::Isometry3d& b);

// Returns (information^-1 + covariance)^-1. The information may be singular.
Matrix6d InflateCovariance(const Matrix6d& information, const Matrix6d& covariance);

// Returns `from` at 0 and `to` at 1, and extrapolates at the same rate.
Eigen::Isometry3d Interpolate(const Eigen::Isometry3d& from, const Eigen::Isometry3d& to, double t);

// Removes the rounding that builds up in a rotation over many products.
Eigen::Isometry3d Normalized(const Eigen::Isometry3d& pose);

}  // namespace voxhub
