#include "server/estimation/pose_expression.h"

#include "server/geometry/se3.h"

namespace voxhub {

PoseExpression PoseExpression::Of(const Values& values, const Key& key) {
  PoseExpression variable{values.pose(key)};
  variable.jacobian.Add(key, Eigen::MatrixXd::Identity(6, 6));
  return variable;
}

PoseExpression PoseExpression::Inverse() const {
  PoseExpression inverse{pose.inverse()};
  inverse.jacobian.AddChain(Matrix6d(-Adjoint(pose)), jacobian);
  return inverse;
}

PoseExpression operator*(const PoseExpression& a_T_b, const Eigen::Isometry3d& b_T_c) {
  PoseExpression a_T_c{a_T_b.pose * b_T_c};
  if (!a_T_b.jacobian.blocks.empty())
    a_T_c.jacobian.AddChain(Adjoint(b_T_c.inverse()), a_T_b.jacobian);
  return a_T_c;
}

PoseExpression operator*(const PoseExpression& a_T_b, const PoseExpression& b_T_c) {
  PoseExpression a_T_c = a_T_b * b_T_c.pose;
  for (const auto& [key, matrix] : b_T_c.jacobian.blocks) a_T_c.jacobian.Add(key, matrix);
  return a_T_c;
}

}  // namespace voxhub
