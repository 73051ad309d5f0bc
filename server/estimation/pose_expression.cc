#include "server/estimation/pose_expression.h"

#include <algorithm>

namespace voxhub {

PoseExpression Variable(const Eigen::Isometry3d& pose, int offset) {
  PoseExpression variable{pose};
  variable.derivative.Add(offset, Matrix6d::Identity());
  return variable;
}

void Derivative::Add(int offset, const Matrix6d& matrix) {
  for (Block& block : blocks) {
    if (block.offset != offset) continue;
    block.matrix += matrix;
    return;
  }
  blocks.push_back({offset, matrix});
}

void Derivative::Add(const Matrix6d& outer, const Derivative& inner) {
  for (const Block& block : inner.blocks) Add(block.offset, outer * block.matrix);
}

void Derivative::AddColumn(int entry, const Vector6d& column) {
  const auto covers = [entry](const Block& b) { return entry >= b.offset && entry < b.offset + 6; };
  const auto found = std::ranges::find_if(blocks, covers);
  Block& block =
      found != blocks.end() ? *found : blocks.emplace_back(Block{entry, Matrix6d::Zero()});
  block.matrix.col(entry - block.offset) += column;
}

Eigen::Matrix<double, 6, Eigen::Dynamic> Derivative::ToMatrix(int size) const {
  Eigen::Matrix<double, 6, Eigen::Dynamic> whole = Eigen::MatrixXd::Zero(6, size);
  for (const auto& [offset, matrix] : blocks) whole.middleCols<6>(offset) += matrix;
  return whole;
}

PoseExpression PoseExpression::Inverse() const {
  PoseExpression inverse{pose.inverse()};
  inverse.derivative.Add(-Adjoint(pose), derivative);
  return inverse;
}

PoseExpression operator*(const PoseExpression& a_T_b, const Eigen::Isometry3d& b_T_c) {
  PoseExpression a_T_c{a_T_b.pose * b_T_c};
  a_T_c.derivative.Add(Adjoint(b_T_c.inverse()), a_T_b.derivative);
  return a_T_c;
}

PoseExpression operator*(const PoseExpression& a_T_b, const PoseExpression& b_T_c) {
  PoseExpression a_T_c = a_T_b * b_T_c.pose;
  for (const auto& [offset, matrix] : b_T_c.derivative.blocks) a_T_c.derivative.Add(offset, matrix);
  return a_T_c;
}

PoseExpression LocalFromBody(const State& state, int frame) {
  return Variable(state.local_T_body[frame], state.PoseOffset(frame));
}

PoseExpression MapFromBody(const State& state, int frame) {
  return Variable(state.map_T_local, State::kMapOffset) * LocalFromBody(state, frame);
}

}  // namespace voxhub
