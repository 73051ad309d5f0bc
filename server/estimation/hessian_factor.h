#pragma once

#include <Eigen/Geometry>
#include <optional>

#include "server/estimation/extrinsics.h"
#include "server/estimation/factor.h"
#include "server/geometry/se3.h"

namespace voxhub {

// A Hessian factor stands for many residuals that were reduced to normal equations in one sensor's
// pose. Its six rows have the same normal equations.
class HessianFactor {
 public:
  // `equations` are in the tangent space at `target_T_sensor`. The target that the sensor saw is
  // the local frame, or else a `part` of the robot.
  HessianFactor(FrameIndex frame, const NormalEquations6& equations,
                const Eigen::Isometry3d& target_T_sensor, Extrinsics sensor,
                std::optional<Extrinsics> part = std::nullopt);

  LinearFactor Linearize(const Values& values) const;

 private:
  FrameIndex frame_;
  PoseExpression origin_T_target_;  // The origin is the linearization point.
  Extrinsics sensor_;
  std::optional<Extrinsics> part_;
  Matrix6d sqrt_information_ = Matrix6d::Zero();
  Vector6d residual_at_origin_ = Vector6d::Zero();
};

}  // namespace voxhub
