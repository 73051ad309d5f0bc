#include "server/estimation/jacobian.h"

#include "server/geometry/se3.h"

namespace voxhub {

void Jacobian::Add(const Key& key, Eigen::MatrixXd matrix) {
  const auto block = std::ranges::find(blocks, key, &Block::key);
  if (block == blocks.end()) return blocks.push_back({key, std::move(matrix)});
  block->matrix += matrix;
}

void Jacobian::AddChain(const MatrixRef& outer, const Jacobian& inner) {
  for (const auto& [key, matrix] : inner.blocks) {
    Eigen::MatrixXd product(outer.rows(), matrix.cols());
    // Nearly all blocks take a pose to a pose, and a fixed size is several times as fast.
    if (outer.rows() == 6 && outer.cols() == 6 && matrix.cols() == 6) {
      Matrix6d::Map(product.data()).noalias() =
          outer.topLeftCorner<6, 6>() * Matrix6d::Map(matrix.data());
    } else {
      product = outer.lazyProduct(matrix);
    }
    Add(key, std::move(product));
  }
}

Eigen::MatrixXd Jacobian::ToMatrix(int rows, const Values& values) const {
  Eigen::MatrixXd dense = Eigen::MatrixXd::Zero(rows, values.dimension());
  for (const auto& [key, matrix] : blocks)
    dense.middleCols(values.at(key).offset, matrix.cols()) = matrix;
  return dense;
}

}  // namespace voxhub
