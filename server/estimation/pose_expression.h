#pragma once

#include <Eigen/Geometry>

#include "server/estimation/jacobian.h"
#include "server/estimation/values.h"

namespace voxhub {

// A pose expression is a pose that depends on variables, with the Jacobian of its tangent vector. A
// factor multiplies these as it would plain poses, and the chain rule follows.
struct PoseExpression {
  static PoseExpression Of(const Values& values, const Key& key);

  PoseExpression Inverse() const;

  Eigen::Isometry3d pose;
  Jacobian jacobian;  // A constant has no blocks.
};

PoseExpression operator*(const PoseExpression& a_T_b, const PoseExpression& b_T_c);
PoseExpression operator*(const PoseExpression& a_T_b, const Eigen::Isometry3d& b_T_c);

}  // namespace voxhub
