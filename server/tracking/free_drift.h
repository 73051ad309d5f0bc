#pragma once

#include <Eigen/Geometry>
#include <span>

#include "server/tracking/pose_math.h"

namespace voxhub {

// The error that builds up along the directions that vision leaves free. The window knows nothing
// of it, since each frame that is fused puts the model where the frame is thought to be.
class FreeDrift {
 public:
  // All is in the camera's frame.
  void Move(const Eigen::Isometry3d& last_T_camera) {
    const Matrix6d carry = Adjoint(last_T_camera.inverse());
    covariance_ = carry * covariance_ * carry.transpose();
  }

  void AddFusedFrame(const Matrix6d& step_covariance, std::span<const Vector6d> free_directions) {
    Matrix6d onto_free = Matrix6d::Zero();
    for (const Vector6d& direction : free_directions)
      onto_free += direction * direction.transpose();
    covariance_ = onto_free * (covariance_ + step_covariance) * onto_free;
  }

  const Matrix6d& covariance() const { return covariance_; }

 private:
  Matrix6d covariance_ = Matrix6d::Zero();
};

}  // namespace voxhub
