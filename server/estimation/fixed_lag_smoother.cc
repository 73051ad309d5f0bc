#include "server/estimation/fixed_lag_smoother.h"

#include <Eigen/Cholesky>

#include "server/geometry/eigendecomposition.h"

namespace voxhub {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

MatrixXd InverseOf(const MatrixXd& positive) {
  return positive.llt().solve(MatrixXd::Identity(positive.rows(), positive.cols()));
}

// Returns where each dimension of `part` is in the step of `whole`.
std::vector<int> IndicesIn(const Values& whole, const Values& part) {
  std::vector<int> indices;
  indices.reserve(part.dimension());
  for (const Values::Entry& entry : part.entries()) {
    const int offset = whole.at(entry.key).offset;
    for (int i = 0; i < entry.dimension(); ++i) indices.push_back(offset + i);
  }
  return indices;
}

}  // namespace

void FixedLagSmoother::AddPrior(std::span<const Key> keys, const MatrixXd& covariance) {
  for (const Key& key : keys) prior_mean_.Set(key, values_.at(key).value);
  const int dimension = prior_mean_.dimension();
  MatrixXd grown = MatrixXd::Zero(dimension, dimension);
  grown.topLeftCorner(prior_covariance_.rows(), prior_covariance_.cols()) = prior_covariance_;
  grown.bottomRightCorner(covariance.rows(), covariance.cols()) = covariance;
  prior_covariance_ = std::move(grown);
  prior_information_.resize(0, 0);
}

void FixedLagSmoother::AddPrior(const Key& key, const VectorXd& sigmas) {
  AddPrior({&key, 1}, sigmas.cwiseAbs2().asDiagonal());
}

// The values stay near the prior's mean, so the Jacobian of their difference is the identity.
NormalEquations FixedLagSmoother::LinearizePrior(const Values& values) {
  if (prior_information_.size() == 0) prior_information_ = InverseOf(prior_covariance_);
  const std::vector<int> indices = IndicesIn(values, prior_mean_);
  NormalEquations equations(values);
  equations.hessian(indices, indices) = prior_information_;
  equations.gradient(indices) = VectorXd(prior_information_ * prior_mean_.Local(values));
  return equations;
}

NormalEquations FixedLagSmoother::Linearize(const FactorGraph& factors) {
  NormalEquations equations = LinearizePrior(values_);
  for (const Factor& factor : factors) equations.Add(factor.Linearize(values_), values_);
  for (double& information : equations.hessian.diagonal()) {
    if (information == 0) information = 1;
  }
  return equations;
}

std::pair<VectorXd, MatrixXd> FixedLagSmoother::Preview(const FactorGraph& factors, int rows,
                                                        const Jacobian& jacobian) {
  const NormalEquations equations = Linearize(factors);
  const Eigen::LLT<MatrixXd> cholesky(equations.hessian);
  const MatrixXd slopes = jacobian.ToMatrix(rows, values_);
  const MatrixXd gain = cholesky.solve(MatrixXd(slopes.transpose()));
  if (cholesky.info() != Eigen::Success) return {VectorXd::Zero(rows), MatrixXd::Zero(rows, rows)};
  return {-gain.transpose().lazyProduct(equations.gradient), slopes.lazyProduct(gain)};
}

void FixedLagSmoother::Step(const FactorGraph& factors) {
  const NormalEquations equations = Linearize(factors);
  const Eigen::LLT<MatrixXd> cholesky(equations.hessian);
  const VectorXd step = cholesky.solve(-equations.gradient);
  // Absurd measurements can overflow the system. The variables then stay as they were predicted.
  if (cholesky.info() != Eigen::Success || !step.allFinite()) return;
  values_.Retract(step);
  cholesky_ = cholesky.matrixLLT();
}

MatrixXd FixedLagSmoother::CovarianceOf(int rows, const Jacobian& jacobian) const {
  if (cholesky_.rows() != values_.dimension()) return MatrixXd::Zero(rows, rows);
  MatrixXd root = jacobian.ToMatrix(rows, values_).transpose();
  cholesky_.triangularView<Eigen::Lower>().solveInPlace(root);
  return root.transpose().lazyProduct(root);
}

VectorXd FixedLagSmoother::SigmasOf(const Key& key) const {
  const int dimension = values_.at(key).dimension();
  Jacobian identity;
  identity.Add(key, MatrixXd::Identity(dimension, dimension));
  return CovarianceOf(dimension, identity).diagonal().cwiseSqrt();
}

void FixedLagSmoother::Marginalize(const FactorGraph& factors,
                                   absl::FunctionRef<bool(const Key&)> has_expired) {
  std::vector<LinearFactor> linear;
  linear.reserve(factors.size());
  for (const Factor& factor : factors) linear.push_back(factor.Linearize(values_));
  Values mean = values_;
  mean.EraseIf([&](const Key& key) {
    return !prior_mean_.contains(key) && std::ranges::none_of(linear, [&key](const auto& factor) {
      return std::ranges::count(factor.jacobian.blocks, key, &Jacobian::Block::key) > 0;
    });
  });
  NormalEquations equations = LinearizePrior(mean);
  for (const LinearFactor& factor : linear) equations.Add(factor, mean);
  const MatrixXd covariance = InverseOf(equations.hessian);
  mean.Retract(covariance * -equations.gradient);

  // In covariance form, to marginalize a variable is to strike out its rows and columns.
  prior_mean_ = mean;
  prior_mean_.EraseIf(has_expired);
  values_.EraseIf(has_expired);
  const std::vector<int> kept = IndicesIn(mean, prior_mean_);
  prior_covariance_ = covariance(kept, kept);
  prior_information_.resize(0, 0);
}

MatrixXd FixedLagSmoother::PriorCovarianceOf(const Key& key) const {
  const Values::Entry& entry = prior_mean_.at(key);
  return prior_covariance_.block(entry.offset, entry.offset, entry.dimension(), entry.dimension());
}

void FixedLagSmoother::AddProcessNoise(const Key& key, const MatrixXd& covariance) {
  const int offset = prior_mean_.at(key).offset;
  prior_covariance_.block(offset, offset, covariance.rows(), covariance.cols()) += covariance;
  prior_information_.resize(0, 0);
}

// To scale rows and columns alike keeps every correlation, and the sigmas of the other variables.
void FixedLagSmoother::LimitPoseSigma(const Key& key, double max_sigma) {
  const Matrix6d covariance = PriorCovarianceOf(key);
  if (covariance.trace() <= max_sigma * max_sigma) return;
  const auto [variances, axes] = Eigendecompose(covariance);
  const Vector6d shares = max_sigma * variances.cwiseMax(max_sigma * max_sigma).array().rsqrt();
  const Matrix6d shrink = axes * shares.asDiagonal() * axes.transpose();
  auto rows = prior_covariance_.middleRows<6>(prior_mean_.at(key).offset);
  auto columns = prior_covariance_.middleCols<6>(prior_mean_.at(key).offset);
  rows = shrink.lazyProduct(rows).eval();
  columns = columns.lazyProduct(shrink).eval();
  prior_information_.resize(0, 0);
}

void FixedLagSmoother::Reinitialize(const Key& key, const Values::Value& value) {
  values_.Set(key, value);
  prior_mean_.Set(key, value);
}

}  // namespace voxhub
