#pragma once

#include <Eigen/Geometry>
#include <span>

#include "server/geometry/se3.h"

namespace voxhub {

// The error that builds up along the directions that vision leaves free. The window knows nothing
// of it, since each frame that is fused puts the model where the frame is thought to be.
class DegenerateDrift {
 public:
  // All is in the camera's frame.
  void Move(const Eigen::Isometry3d& last_T_camera) {
    covariance_ = TransformCovariance(last_T_camera.inverse(), covariance_);
  }

  void AddIntegratedFrame(const Matrix6d& step_covariance,
                          std::span<const Vector6d> degenerate_directions) {
    covariance_ = Along(degenerate_directions, covariance_ + step_covariance);
  }

  // The part of a covariance that lies along orthonormal directions.
  static Matrix6d Along(std::span<const Vector6d> directions, const Matrix6d& covariance) {
    Matrix6d onto = Matrix6d::Zero();
    for (const Vector6d& direction : directions) onto += direction * direction.transpose();
    return onto * covariance * onto;
  }

  const Matrix6d& covariance() const { return covariance_; }

 private:
  Matrix6d covariance_ = Matrix6d::Zero();
};

}  // namespace voxhub
