#include "server/estimation/normal_equations.h"

#include "server/geometry/se3.h"

namespace voxhub {

NormalEquations::NormalEquations(const Values& values)
    : hessian(Eigen::MatrixXd::Zero(values.dimension(), values.dimension())),
      gradient(Eigen::VectorXd::Zero(values.dimension())) {}

void NormalEquations::Add(const LinearFactor& factor, const Values& values) {
  const double weight =
      1 / (1 + factor.residual.squaredNorm() / (factor.cauchy_scale * factor.cauchy_scale));
  const auto& blocks = factor.jacobian.blocks;
  absl::InlinedVector<int, 8> offsets;
  for (const Jacobian::Block& block : blocks) offsets.push_back(values.at(block.key).offset);

  const auto is_6x6 = [](const Eigen::MatrixXd& m) { return m.rows() == 6 && m.cols() == 6; };
  for (size_t i = 0; i < blocks.size(); ++i) {
    const Eigen::MatrixXd& a = blocks[i].matrix;
    gradient.segment(offsets[i], a.cols()) += weight * a.transpose().lazyProduct(factor.residual);
    for (size_t j = 0; j < blocks.size(); ++j) {
      const Eigen::MatrixXd& b = blocks[j].matrix;
      if (is_6x6(a) && is_6x6(b)) {
        const Matrix6d weighted = weight * Matrix6d::Map(a.data()).transpose();
        hessian.block<6, 6>(offsets[i], offsets[j]) += weighted * Matrix6d::Map(b.data());
      } else {
        hessian.block(offsets[i], offsets[j], a.cols(), b.cols()) +=
            weight * a.transpose().lazyProduct(b);
      }
    }
  }
}

}  // namespace voxhub
