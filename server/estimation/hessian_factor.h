#pragma once

#include <cmath>
#include <optional>
#include <utility>

#include "server/estimation/extrinsics.h"
#include "server/estimation/factor.h"
#include "server/geometry/eigendecomposition.h"

namespace voxhub {

// Many pixels, reduced to normal equations in the camera's pose. Six rows with the same equations
// stand for them all, and the composition carries those on to the variables.
class HessianFactor {
 public:
  // `pixels` is in a small motion from `seen_T_camera`. What they saw is the model, which stands in
  // the local frame, or else a part of the robot.
  HessianFactor(const NormalEquations6& pixels, const Eigen::Isometry3d& seen_T_camera,
                Extrinsics camera, std::optional<Extrinsics> part = std::nullopt)
      : start_T_seen_{seen_T_camera.inverse()}, camera_(std::move(camera)), part_(std::move(part)) {
    const auto [values, axes] = Eigendecompose(pixels.hessian);
    for (int i = 0; i < 6; ++i) {
      if (values[i] <= 1e-10 * values[5]) continue;  // Rounding, along a direction that is free.
      root_.row(i) = std::sqrt(values[i]) * axes.col(i);
      at_start_[i] = axes.col(i).dot(pixels.gradient) / std::sqrt(values[i]);
    }
  }

  Residual operator()(const State& state, int frame) const {
    const PoseExpression start_T_camera =
        start_T_seen_ * (part_
                             ? part_->InBody(state, frame).Inverse() * camera_.InBody(state, frame)
                             : camera_.InLocal(state, frame));
    Residual residual{.value = at_start_ + root_ * Local(start_T_camera.pose)};
    residual.derivative.Add(root_ * LocalJacobian(start_T_camera.pose), start_T_camera.derivative);
    return residual;
  }

 private:
  PoseExpression start_T_seen_;
  Extrinsics camera_;
  std::optional<Extrinsics> part_;
  Matrix6d root_ = Matrix6d::Zero();
  Vector6d at_start_ = Vector6d::Zero();
};

}  // namespace voxhub
