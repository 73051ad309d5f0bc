#include "server/frontend/dense/dense_model.h"

#include "server/frontend/dense/first_camera_alignment.h"
#include "server/geometry/eigendecomposition.h"

namespace voxhub {
namespace {

// Returns the projection onto the orthogonal complement of the directions.
Matrix6d ProjectionAcross(const std::vector<Vector6d>& directions) {
  Matrix6d across = Matrix6d::Identity();
  for (const Vector6d& direction : directions) {
    const Vector6d unit = (across * direction).normalized();
    across -= unit * unit.transpose();
  }
  return across;
}

// `observed` is a sum of projections. This returns the directions that none of them covers.
std::vector<Vector6d> NullSpaceOf(const Matrix6d& observed) {
  // Two degenerate directions that are 25 degrees apart count as one.
  constexpr double kMaxObserved = 0.1;
  const auto [values, axes] = Eigendecompose(observed);
  std::vector<Vector6d> directions;
  for (int i = 0; i < 6 && values[i] < kMaxObserved; ++i) directions.emplace_back(axes.col(i));
  return directions;
}

FitFigures FiguresOf(const gpu::DenseTerm& term) {
  // The normals have unit length, so the trace of their block is the sum of the weights.
  const double weight = term.geometry.hessian.topLeftCorner<3, 3>().trace();
  if (term.overlap <= 0 || weight <= 0) return {term.overlap};
  return {term.overlap, term.inliers / term.overlap, std::sqrt(term.geometry.cost / weight)};
}

}  // namespace

DenseModel::DenseModel(SlidingWindow& window, gpu::Device& device,
                       std::span<gpu::FramePyramid* const> pyramids)
    : window_(window) {
  for (const gpu::FramePyramid* pyramid : pyramids) predictions_.emplace_back(device, *pyramid);
}

void DenseModel::Initialize(int64_t /*stamp_ns*/, Values& /*values*/, InitialPose& /*pose*/) {
  std::ranges::for_each(predictions_, &ModelPrediction::Expire);
}

void DenseModel::Measure(PreparedFrame& frame, MapFit& fit) {
  if (frame.has_no_past()) std::ranges::for_each(predictions_, &ModelPrediction::Expire);
  if (frame.volumes.empty()) return;
  for (ModelPrediction& prediction : predictions_)
    prediction.SetDegraded(frame.cameras.front().degraded);
  for (CameraFrame& camera : frame.cameras) camera.prediction = &predictions_[camera.camera];

  FactorGraph factors = window_.Factors();
  const std::optional<Matrix6d> observed = AlignSecondaryCameras(frame, factors);
  const Values predicted = window_.values();
  const auto [alignment, evidence, reason] =
      AlignFirstCamera(window_, predictions_.front(), frame, factors, gain_);
  fit.reason = reason;
  fit.figures = FiguresOf(alignment.term);
  fit.figures.texture_differs = alignment.degeneracy.texture_differs();
  using enum TrackingReason;
  if (reason != kNoOverlap && reason != kContradicted && reason != kPartialFit &&
      alignment.factor) {
    frame.cameras.front().is_aligned = true;
    gain_ = alignment.term.gain;
    window_.newest().map_factors.emplace_back(*alignment.factor);
    fit.registered = true;
    fit.degenerate_directions = alignment.degeneracy.DegenerateDirections(alignment.term);
  } else {
    window_.values() = predicted;
    fit.registered = observed.has_value();
    fit.contradicted = reason != kNoOverlap;
    if (fit.registered) fit.reason = kAligned;
    fit.degenerate_directions = AllDirections();
  }
  if (observed)
    fit.degenerate_directions =
        NullSpaceOf(*observed + ProjectionAcross(fit.degenerate_directions));
}

std::optional<Matrix6d> DenseModel::AlignSecondaryCameras(PreparedFrame& frame,
                                                          FactorGraph& factors) {
  const FrameIndex newest = window_.newest().index;
  std::optional<Matrix6d> observed;
  for (CameraFrame& camera : std::span(frame.cameras).subspan(1)) {
    const Extrinsics extrinsics = window_.ExtrinsicsOf(camera);
    ModelPrediction& prediction = predictions_[camera.camera];
    prediction.Update(frame.volumes, extrinsics.local_T_sensor(window_.values(), newest));
    FixedLagSmoother trial = window_.smoother();
    const Alignment alignment =
        Align(prediction, trial, factors,
              {.frame = newest, .camera = extrinsics, .weighting = camera.weighting});
    // No other initial guess is tried, so a weak fit cannot be confirmed.
    if (alignment.fit() != AlignmentQuality::kGood || !alignment.factor) continue;
    camera.is_aligned = true;
    window_.smoother() = std::move(trial);
    factors.push_back(window_.newest().map_factors.emplace_back(*alignment.factor));

    std::vector<Vector6d> degenerate = alignment.degeneracy.DegenerateDirections(alignment.term);
    const Eigen::Isometry3d first_T_camera = window_.rig().body_T_camera().inverse() *
                                             extrinsics.body_T_sensor(window_.values(), newest);
    for (Vector6d& direction : degenerate) direction = Adjoint(first_T_camera) * direction;
    observed = Matrix6d(observed.value_or(Matrix6d::Zero()) + ProjectionAcross(degenerate));
  }
  return observed;
}

}  // namespace voxhub
