#include "server/estimation/hessian_factor.h"

#include "server/geometry/eigendecomposition.h"

namespace voxhub {

HessianFactor::HessianFactor(FrameIndex frame, const NormalEquations6& equations,
                             const Eigen::Isometry3d& target_T_sensor, Extrinsics sensor,
                             std::optional<Extrinsics> part)
    : frame_(frame),
      origin_T_target_{target_T_sensor.inverse()},
      sensor_(std::move(sensor)),
      part_(std::move(part)) {
  // A smaller share of the largest eigenvalue is rounding along a degenerate direction.
  constexpr double kMinShare = 1e-10;
  const auto [values, axes] = Eigendecompose(equations.hessian);
  for (int i = 0; i < 6; ++i) {
    if (values[i] <= kMinShare * values[5]) continue;
    sqrt_information_.row(i) = std::sqrt(values[i]) * axes.col(i);
    residual_at_origin_[i] = axes.col(i).dot(equations.gradient) / std::sqrt(values[i]);
  }
}

LinearFactor HessianFactor::Linearize(const Values& values) const {
  const PoseExpression origin_T_sensor =
      origin_T_target_ *
      (part_ ? part_->InBody(values, frame_).Inverse() * sensor_.InBody(values, frame_)
             : sensor_.InLocal(values, frame_));
  LinearFactor linear{residual_at_origin_ + sqrt_information_ * Local(origin_T_sensor.pose)};
  linear.jacobian.AddChain(Matrix6d(sqrt_information_ * LocalJacobian(origin_T_sensor.pose)),
                           origin_T_sensor.jacobian);
  return linear;
}

}  // namespace voxhub
