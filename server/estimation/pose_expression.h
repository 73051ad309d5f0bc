// Poses that are made of variables, with their derivatives. A factor multiplies these as it would
// plain poses, and the chain rule follows.
#pragma once

#include <Eigen/Geometry>

#include "absl/container/inlined_vector.h"
#include "server/estimation/values.h"

namespace voxhub {

// The derivative of six numbers by a step of the State, as a sum of blocks.
struct Derivative {
  struct Block {
    int offset = 0;  // Of the first of six entries of the step.
    Matrix6d matrix;
  };

  void Add(int offset, const Matrix6d& matrix);
  // Adds `outer` times `inner`.
  void Add(const Matrix6d& outer, const Derivative& inner);
  // By a single entry.
  void AddColumn(int entry, const Vector6d& column);
  Eigen::Matrix<double, 6, Eigen::Dynamic> ToMatrix(int size) const;

  absl::InlinedVector<Block, 5> blocks;
};

struct PoseExpression {
  PoseExpression Inverse() const;

  Eigen::Isometry3d pose;
  Derivative derivative;  // Of its small motion. Empty for a constant.
};

PoseExpression operator*(const PoseExpression& a_T_b, const PoseExpression& b_T_c);
PoseExpression operator*(const PoseExpression& a_T_b, const Eigen::Isometry3d& b_T_c);

PoseExpression Variable(const Eigen::Isometry3d& pose, int offset);
PoseExpression LocalFromBody(const State& state, int frame);
PoseExpression MapFromBody(const State& state, int frame);

}  // namespace voxhub
