#pragma once

#include <Eigen/Core>

namespace voxhub::gpu {

using Vector6d = Eigen::Matrix<double, 6, 1>;
using Matrix6d = Eigen::Matrix<double, 6, 6>;

// These normal equations are in a tangent vector of a camera in its own frame: a translation, then
// a rotation vector. The Gauss-Newton step is -hessian^-1 * gradient.
struct NormalEquations6 {
  Matrix6d hessian = Matrix6d::Zero();
  Vector6d gradient = Vector6d::Zero();
  double cost = 0;
};

// This is a Gaussian belief about a camera's pose, in the same tangent space.
struct PoseGaussian {
  Vector6d mean = Vector6d::Zero();
  Matrix6d covariance = Matrix6d::Zero();
};

}  // namespace voxhub::gpu
