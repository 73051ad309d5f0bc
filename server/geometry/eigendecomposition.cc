#include "server/geometry/eigendecomposition.h"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>

namespace voxhub {

Spectrum SpectrumOf(const Matrix6d& symmetric) {
  const Eigen::SelfAdjointEigenSolver<Matrix6d> solver(symmetric);
  return {solver.eigenvalues(), solver.eigenvectors()};
}

Spectrum SpectrumOf(const Matrix6d& symmetric, const Matrix6d& positive) {
  const Matrix6d whitener = Whitener(positive);
  const Spectrum whitened = SpectrumOf(whitener * symmetric * whitener.transpose());
  return {whitened.values, whitener.transpose() * whitened.vectors};
}

Matrix6d Inverted(const Matrix6d& positive) {
  const Matrix6d whitener = Whitener(positive);
  return whitener.transpose() * whitener;
}

Matrix6d Whitener(const Matrix6d& covariance) {
  return covariance.llt().matrixL().solve(Matrix6d::Identity());
}

}  // namespace voxhub
