// Small motions of a pose. A motion is a translation and then a rotation vector, both in the
// frame that moves: a_T_b * Retract(motion).
#pragma once

#include <Eigen/Geometry>
#include <cstdint>

#include "gpu/normal_equations.h"

namespace voxhub {

using gpu::Matrix6d;
using gpu::NormalEquations6;
using gpu::Vector6d;

inline double ToSeconds(int64_t nanoseconds) { return static_cast<double>(nanoseconds) * 1e-9; }

// The matrix that takes u to v x u.
Eigen::Matrix3d Hat(const Eigen::Vector3d& v);
Eigen::Matrix3d ToRotation(const Eigen::Vector3d& rotation_vector);
Eigen::Vector3d ToRotationVector(const Eigen::Matrix3d& rotation);

Eigen::Isometry3d Retract(const Vector6d& motion);
Vector6d Local(const Eigen::Isometry3d& pose);
// The derivative of Local by a small motion of `pose`.
Matrix6d LocalJacobian(const Eigen::Isometry3d& pose);
// Takes a small motion of frame b to the one that frame a, fixed to it, then makes.
Matrix6d Adjoint(const Eigen::Isometry3d& a_T_b);

// One value for the three axes of a translation, and one for those of a rotation.
Vector6d PerAxis(double translation, double rotation);

// How unlike the views of two cameras are: about how far a point of the scene moves between them.
double PoseDistanceM(const Eigen::Isometry3d& a, const Eigen::Isometry3d& b);

// The information that is left when an error of `covariance` is added. It may be singular.
Matrix6d InflateCovariance(const Matrix6d& information, const Matrix6d& covariance);

// `from` at 0 and `to` at 1, and beyond them at the same rate.
Eigen::Isometry3d Interpolate(const Eigen::Isometry3d& from, const Eigen::Isometry3d& to, double t);

// Removes the rounding that builds up in a rotation over many products.
Eigen::Isometry3d Normalized(const Eigen::Isometry3d& pose);

}  // namespace voxhub
