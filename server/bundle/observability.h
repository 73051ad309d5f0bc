#pragma once

#include <vector>

#include "server/geometry/se3.h"

namespace voxhub {

// This finds the motions that point-to-plane residuals do not observe. Noise in the normals poses
// as information, but two frames have different noise, so it sums the products of their Jacobians.
class Observability {
 public:
  // The point and both frames' normals there are in the frame of the camera that moves.
  void Add(const Eigen::Vector3d& point, const Eigen::Vector3d& normal,
           const Eigen::Vector3d& other_normal);

  // The directions are tangent vectors of that camera, and neither orthogonal nor of unit length.
  std::vector<Vector6d> DegenerateDirections() const;

  // Returns the least share that these residuals have of the information of `whole`, which
  // includes them, along any direction that `whole` clearly observes.
  double LeastShareOf(const Observability& whole) const;

 private:
  // Returns the Hessian as if every point had a normal along every axis.
  Matrix6d Isotropic() const;

  Matrix6d shared_ = Matrix6d::Zero();
  Matrix6d own_ = Matrix6d::Zero();
  Eigen::Matrix4d moments_ = Eigen::Matrix4d::Zero();  // These are of the homogeneous points.
};

}  // namespace voxhub
