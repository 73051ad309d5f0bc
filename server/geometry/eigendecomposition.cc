#include "server/geometry/eigendecomposition.h"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>

namespace voxhub {

Eigendecomposition Eigendecompose(const Matrix6d& symmetric) {
  const Eigen::SelfAdjointEigenSolver<Matrix6d> solver(symmetric);
  return {solver.eigenvalues(), solver.eigenvectors()};
}

Eigendecomposition Eigendecompose(const Matrix6d& symmetric, const Matrix6d& positive) {
  const Matrix6d sqrt_information = SqrtInformation(positive);
  const Eigendecomposition whitened =
      Eigendecompose(sqrt_information * symmetric * sqrt_information.transpose());
  return {whitened.values, sqrt_information.transpose() * whitened.vectors};
}

Matrix6d Inverted(const Matrix6d& positive) {
  const Matrix6d sqrt_information = SqrtInformation(positive);
  return sqrt_information.transpose() * sqrt_information;
}

Matrix6d SqrtInformation(const Matrix6d& covariance) {
  return covariance.llt().matrixL().solve(Matrix6d::Identity());
}

}  // namespace voxhub
