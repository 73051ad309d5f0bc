#include "server/estimation/fixed_lag_smoother.h"

#include <Eigen/Cholesky>

#include "server/geometry/eigendecomposition.h"

namespace voxhub {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

// A factor may span three frames, so two must outlast it.
constexpr int kPriorFrames = 2;

MatrixXd InverseOf(const MatrixXd& positive) {
  return positive.llt().solve(MatrixXd::Identity(positive.rows(), positive.cols()));
}

// Leaves out so many rows and columns.
MatrixXd Without(const MatrixXd& matrix, int offset, int count) {
  const Eigen::Index after = matrix.rows() - offset - count;
  MatrixXd rest(offset + after, offset + after);
  rest << matrix.topLeftCorner(offset, offset), matrix.topRightCorner(offset, after),
      matrix.bottomLeftCorner(after, offset), matrix.bottomRightCorner(after, after);
  return rest;
}

}  // namespace

SlidingWindow::SlidingWindow(const State& start, const VectorXd& sigma)
    : state_(start), prior_mean_(start), prior_covariance_(sigma.cwiseAbs2().asDiagonal()) {}

// The state stays near the prior's mean, so the derivative of their difference is the identity.
NormalEquations SlidingWindow::Prior(int size) {
  if (prior_information_.size() == 0) prior_information_ = InverseOf(prior_covariance_);
  NormalEquations equations(size);
  const int covered = prior_mean_.size();
  equations.hessian.topLeftCorner(covered, covered) = prior_information_;
  equations.gradient.head(covered) = prior_information_ * state_.From(prior_mean_);
  return equations;
}

void SlidingWindow::Step(const Factors& factors) {
  NormalEquations equations = Prior(state_.size());
  for (int frame = first_open_frame(); frame < state_.frame_count(); ++frame) {
    for (const Factor& factor : factors[frame]) equations.Add(factor(state_, frame));
  }
  const Eigen::LLT<MatrixXd> cholesky(equations.hessian);
  const VectorXd step = cholesky.solve(-equations.gradient);
  // Absurd readings can overflow the system. The frame then stays where it was expected.
  if (cholesky.info() != Eigen::Success || !step.allFinite()) return;
  state_.Move(step);
  root_ = cholesky.matrixLLT();
}

MatrixXd SlidingWindow::Propagate(MatrixXd derivative_transposed) const {
  const Eigen::Index count = derivative_transposed.cols();
  if (root_.rows() != state_.size()) return MatrixXd::Zero(count, count);
  root_.triangularView<Eigen::Lower>().solveInPlace(derivative_transposed);
  return derivative_transposed.transpose() * derivative_transposed;
}

Matrix6d SlidingWindow::CovarianceOf(const Derivative& derivative) const {
  return Propagate(derivative.ToMatrix(state_.size()).transpose());
}

VectorXd SlidingWindow::Sigmas(int offset, int count) const {
  return Propagate(MatrixXd::Identity(state_.size(), state_.size()).middleCols(offset, count))
      .diagonal()
      .cwiseSqrt();
}

double SlidingWindow::TiltSigmaRad() const {
  return std::sqrt(prior_covariance_.diagonal().segment<2>(State::kMapOffset + 3).mean());
}

bool SlidingWindow::Absorb(const std::vector<Factor>& factors) {
  const int frame = first_open_frame();
  NormalEquations equations = Prior(state_.FrameOffset(frame + 1));
  for (const Factor& factor : factors) equations.Add(factor(state_, frame));
  prior_covariance_ = InverseOf(equations.hessian);
  prior_information_.resize(0, 0);
  prior_mean_ = state_;
  prior_mean_.KeepFrames(0, frame + 1);
  prior_mean_.Move(prior_covariance_ * -equations.gradient);
  if (frame < kPriorFrames) return false;

  prior_covariance_ = Without(prior_covariance_, state_.FrameOffset(0), state_.joint_count() + 6);
  for (State* state : {&state_, &prior_mean_}) state->KeepFrames(1, state->frame_count());
  return true;
}

void SlidingWindow::Diffuse(int offset, const MatrixXd& covariance) {
  prior_covariance_.block(offset, offset, covariance.rows(), covariance.cols()) += covariance;
  prior_information_.resize(0, 0);
}

// Scaling rows and columns alike keeps every correlation, and the sigmas of the other variables.
void SlidingWindow::BoundPoses(double max_sigma) {
  for (int frame = 0; frame < prior_mean_.frame_count(); ++frame) {
    const int offset = state_.PoseOffset(frame);
    const Matrix6d covariance = prior_covariance_.block<6, 6>(offset, offset);
    if (covariance.trace() <= max_sigma * max_sigma) continue;
    const auto [variances, axes] = Eigendecompose(covariance);
    const Vector6d shares = max_sigma * variances.cwiseMax(max_sigma * max_sigma).array().rsqrt();
    const MatrixXd shrink = axes * shares.asDiagonal() * axes.transpose();
    prior_covariance_.middleRows(offset, 6) = shrink * prior_covariance_.middleRows(offset, 6);
    prior_covariance_.middleCols(offset, 6) = prior_covariance_.middleCols(offset, 6) * shrink;
    prior_information_.resize(0, 0);
  }
}

void SlidingWindow::Reseat(absl::FunctionRef<void(State&)> change) {
  change(state_);
  change(prior_mean_);
}

}  // namespace voxhub
