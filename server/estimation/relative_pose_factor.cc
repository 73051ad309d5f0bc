#include "server/estimation/relative_pose_factor.h"

namespace voxhub {

LinearFactor RelativePoseFactor::Linearize(const Values& values) const {
  const PoseExpression step =
      part.InLocal(values, frame - 1).Inverse() * part.InLocal(values, frame);
  LinearFactor linear{.cauchy_scale = cauchy_scale};
  linear.jacobian.AddChain(Matrix6d(sqrt_information * LocalJacobian(step.pose)), step.jacobian);
  Vector6d error = Local(step.pose) - motion;
  for (const auto& [key, linearization_point, jacobian] : parameters) {
    error -= jacobian.lazyProduct(values.vector(key) - linearization_point);
    linear.jacobian.Add(key, -sqrt_information.lazyProduct(jacobian));
  }
  linear.residual = sqrt_information * error;
  return linear;
}

}  // namespace voxhub
