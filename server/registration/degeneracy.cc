#include "server/registration/degeneracy.h"

#include <algorithm>
#include <cmath>

#include "server/geometry/eigendecomposition.h"

namespace voxhub {
namespace {

// A lens darkens its corners by fewer grey levels a radian.
constexpr double kMinIntensityGradient = 80;
// Chance gives less than this share of the model's gradients a partner in the frame.
constexpr double kLeastSharedShare = 0.1;
// Where geometry leaves a direction free, colour weighs up to this many times as much.
constexpr double kFlatColorWeight = 2;
// A direction with a larger sigma, in metres or radians, is free.
constexpr double kDegenerateSigma = 0.1;

// Peasley's test on the covariance of the normals: a step, where the ratio of its least eigenvalue
// to its greatest passes 0.01.
double NormalSpreadOf(const gpu::GradientHessians& geometry) {
  Matrix6d normals = Matrix6d::Zero();
  normals.topLeftCorner<3, 3>() = geometry.shared.topLeftCorner<3, 3>();
  const double total = normals.trace();
  if (total <= 0) return 0;
  normals.bottomRightCorner<3, 3>().diagonal().setConstant(total / 3);  // Between the extremes.
  const Vector6d values = Eigendecompose(normals).values;
  return 1 / (1 + std::exp(-300 * (values[0] / values[5] - 0.01)));
}

}  // namespace

Degeneracy::Subspace Degeneracy::Subspace::Of(const gpu::GradientHessians& gradients,
                                              double min_gradient) {
  Matrix6d least =
      min_gradient * min_gradient * gradients.unit + kLeastSharedShare * gradients.model;
  if (least.trace() <= 0) return {.shares = Vector6d::Zero()};
  least.diagonal().array() += 1e-5 * least.trace();  // The sums have single precision.
  const auto [ratios, directions] = Eigendecompose(gradients.shared, least);
  return {directions, (ratios.array() - 1).max(0).min(1)};
}

// Lets the pose slide along each degenerate direction, by marginalizing a variable for that slide.
// What the term says of the other directions then holds wherever the slide ends. All go at once,
// since directions with like shares are an arbitrary basis of their span.
NormalEquations6 Degeneracy::Subspace::Apply(const NormalEquations6& term,
                                             double degenerate_share) const {
  const Vector6d kept_share = shares.cwiseMax(degenerate_share);
  const Matrix6d kept = directions * kept_share.cwiseSqrt().asDiagonal();
  const Matrix6d lost = directions * (1 - kept_share.array()).sqrt().matrix().asDiagonal();
  const Matrix6d coupling = term.hessian * lost;
  Matrix6d information = lost.transpose() * coupling + kept.transpose() * term.hessian * kept;
  if (information.trace() <= 0) return {};
  information.diagonal().array() += 1e-9 * information.trace();
  const Matrix6d removed = coupling * Inverted(information);
  return {term.hessian - removed * coupling.transpose(),
          term.gradient - removed * (lost.transpose() * term.gradient)};
}

Degeneracy::Degeneracy(const gpu::GradientCorrelation& gradients)
    : geometry_(Subspace::Of(gradients.geometry, kMinNormalRad)),
      color_(Subspace::Of(gradients.color, kMinIntensityGradient)),
      normal_spread_(NormalSpreadOf(gradients.geometry)),
      texture_correlation_(gradients.color_correlation) {
  constexpr double kMinMatch = 0.5;
  const auto sideways = [](const Matrix6d& m) { return (m(0, 0) + m(1, 1)) / 2; };
  const bool has_texture =
      sideways(gradients.color.model) >
      2 * kMinIntensityGradient * kMinIntensityGradient * sideways(gradients.color.unit);
  texture_is_off_ = normal_spread_ < 0.5 && has_texture && texture_correlation_ < kMinMatch;
  texture_differs_ = has_texture && texture_correlation_ != 0 && texture_correlation_ < kMinMatch;
}

NormalEquations6 Degeneracy::Information(const gpu::DenseTerm& term,
                                         double degenerate_share) const {
  const NormalEquations6 geometric = geometry_.Apply(term.geometry, degenerate_share);
  // Where geometry fixes every direction, no noise in the colour can pose as more than it is. To
  // drop
  // the colour of a blurred frame there would only make the pose jump.
  const NormalEquations6 photometric = color_.Apply(
      term.color, std::max(degenerate_share, normal_spread_ * geometry_.shares.minCoeff()));
  const double weight = std::lerp(kFlatColorWeight, 1.0, normal_spread_);
  return {geometric.hessian + weight * photometric.hessian,
          geometric.gradient + weight * photometric.gradient};
}

std::vector<Vector6d> Degeneracy::DegenerateDirections(const gpu::DenseTerm& term) const {
  return DegenerateDirectionsOf(Information(term, 0).hessian);
}

std::vector<Vector6d> DegenerateDirectionsOf(const Matrix6d& information) {
  const auto [values, directions] = Eigendecompose(information);
  std::vector<Vector6d> degenerate;
  for (int i = 0; i < 6 && values[i] < 1 / (kDegenerateSigma * kDegenerateSigma); ++i)
    degenerate.emplace_back(directions.col(i));
  return degenerate;
}

Matrix6d ProjectionAcross(const std::vector<Vector6d>& directions) {
  Matrix6d across = Matrix6d::Identity();
  for (const Vector6d& direction : directions) {
    const Vector6d unit = (across * direction).normalized();
    across -= unit * unit.transpose();
  }
  return across;
}

NormalEquations6 WithSharedError(const NormalEquations6& equations, const Matrix6d& covariance) {
  if (covariance.isZero(0)) return equations;
  const Matrix6d hessian = InflateCovariance(equations.hessian, covariance);
  return {hessian, equations.gradient - hessian * covariance * equations.gradient};
}

std::vector<Vector6d> CommonDirections(const std::vector<Vector6d>& a,
                                       const std::vector<Vector6d>& b) {
  // Two degenerate directions that are 25 degrees apart count as one.
  constexpr double kMaxObserved = 0.1;
  const auto [values, axes] = Eigendecompose(ProjectionAcross(a) + ProjectionAcross(b));
  std::vector<Vector6d> directions;
  for (int i = 0; i < 6 && values[i] < kMaxObserved; ++i) directions.emplace_back(axes.col(i));
  return directions;
}

}  // namespace voxhub
