#pragma once

#include <Eigen/Core>

#include "server/estimation/factor.h"

namespace voxhub {

// In a step of the State.
struct NormalEquations {
  explicit NormalEquations(int size)
      : hessian(Eigen::MatrixXd::Zero(size, size)), gradient(Eigen::VectorXd::Zero(size)) {}

  void Add(const Residual& residual) {
    const double weight =
        1 / (1 + residual.value.squaredNorm() / (residual.cauchy_scale * residual.cauchy_scale));
    for (const auto& row : residual.derivative.blocks) {
      const Matrix6d weighted = weight * row.matrix.transpose();
      gradient.segment<6>(row.offset) += weighted * residual.value;
      for (const auto& column : residual.derivative.blocks) {
        hessian.block<6, 6>(row.offset, column.offset) += weighted * column.matrix;
      }
    }
  }

  Eigen::MatrixXd hessian;
  Eigen::VectorXd gradient;
};

}  // namespace voxhub
