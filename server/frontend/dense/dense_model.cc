#include "server/frontend/dense/dense_model.h"

#include "server/frontend/dense/wide_baseline.h"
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

}  // namespace

DenseModel::DenseModel(SlidingWindow& window, gpu::Device& device,
                       std::span<gpu::FramePyramid* const> pyramids)
    : window_(window) {
  for (const gpu::FramePyramid* pyramid : pyramids) predictions_.emplace_back(device, *pyramid);
}

void DenseModel::Initialize(int64_t /*stamp_ns*/, Values& /*values*/, InitialPose& /*pose*/) {
  reference_.reset();
  std::ranges::for_each(predictions_, &ModelPrediction::Expire);
}

void DenseModel::Measure(PreparedFrame& frame, MapFit& fit) {
  if (frame.volumes.empty()) {
    std::ranges::for_each(predictions_, &ModelPrediction::Expire);
    return;
  }
  for (ModelPrediction& prediction : predictions_) prediction.SetDegraded(frame.degraded);
  for (CameraFrame& camera : frame.cameras) camera.prediction = &predictions_[camera.camera];

  FactorGraph factors = window_.Factors();
  const std::optional<Matrix6d> observed = AlignSecondaryCameras(frame, factors);
  const Values predicted = window_.values();
  const Alignment alignment = AlignFirstCamera(frame, factors);
  if (alignment.fit() >= AlignmentQuality::kWeak && alignment.factor) {
    gain_ = alignment.term.gain;
    window_.newest().map_factors.emplace_back(*alignment.factor);
    fit.registered = true;
    fit.degenerate_directions = alignment.degeneracy.DegenerateDirections(alignment.term);
  } else {
    window_.values() = predicted;
    fit.registered = observed.has_value();
    fit.contradicted = alignment.fit() != AlignmentQuality::kNoOverlap;
    fit.degenerate_directions = AllDirections();
  }
  if (observed)
    fit.degenerate_directions =
        NullSpaceOf(*observed + ProjectionAcross(fit.degenerate_directions));
}

std::optional<Matrix6d> DenseModel::AlignSecondaryCameras(const PreparedFrame& frame,
                                                          FactorGraph& factors) {
  const FrameIndex newest = window_.newest().index;
  std::optional<Matrix6d> observed;
  for (const CameraFrame& camera : std::span(frame.cameras).subspan(1)) {
    const Extrinsics extrinsics = window_.ExtrinsicsOf(camera);
    ModelPrediction& prediction = predictions_[camera.camera];
    prediction.Update(frame.volumes, extrinsics.local_T_sensor(window_.values(), newest));
    FixedLagSmoother trial = window_.smoother();
    const Alignment alignment =
        Align(prediction, trial, factors,
              {.frame = newest, .camera = extrinsics, .weighting = camera.weighting});
    // No other initial guess is tried, so a weak fit cannot be confirmed.
    if (alignment.fit() != AlignmentQuality::kGood || !alignment.factor) continue;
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

// Aligns from the prediction, and from other initial guesses while the fit is not good. The window
// is left at the best result.
Alignment DenseModel::AlignFirstCamera(const PreparedFrame& frame, const FactorGraph& factors) {
  // Without odometry, a gradient that may be noise is still better than constant velocity.
  constexpr double kUnaidedDegenerateShare = 0.1;

  const CameraFrame& camera = frame.cameras.front();
  const FrameIndex newest = window_.newest().index;
  const Eigen::Isometry3d body_T_camera = window_.rig().body_T_camera();
  const MotionPrior& motion = window_.motion();
  const AlignmentOptions options{newest, body_T_camera, gain_,
                                 motion.measured ? 0 : kUnaidedDegenerateShare, camera.weighting};
  ModelPrediction& prediction = predictions_.front();
  const Values predicted = window_.values();
  prediction.Update(frame.volumes, window_.local_T_camera());
  Alignment best = Align(prediction, window_.smoother(), factors, options);
  if (best.fit() == AlignmentQuality::kGood) return best;

  const auto try_from = [&](const Eigen::Isometry3d& local_T_body, FactorGraph with) {
    FixedLagSmoother trial = window_.smoother();
    trial.values() = predicted;
    trial.values().Set(BodyPose(newest), local_T_body);
    prediction.Expire();
    prediction.Update(frame.volumes, local_T_body * body_T_camera);
    Alignment alignment = Align(prediction, trial, std::move(with), options);
    if (alignment.score() <= best.score()) return;
    best = std::move(alignment);
    window_.smoother() = std::move(trial);
  };

  // The motion may have been too large for projective association.
  if (reference_ && !window_.rig().base_is_fixed()) {
    if (const auto match =
            MatchWideBaseline(reference_->images, camera.images, window_.rig().sensors.camera,
                              best.degeneracy.normal_spread())) {
      const Eigen::Isometry3d local_T_camera = reference_->local_T_camera * match->then_T_now;
      FactorGraph with_match = factors;
      with_match.emplace_back(
          HessianFactor(newest, {match->information}, local_T_camera, body_T_camera));
      try_from(local_T_camera * body_T_camera.inverse(), std::move(with_match));
    }
  }
  // The model prediction may have been out of date, or the camera has stopped or turned back.
  if (best.fit() != AlignmentQuality::kGood) {
    const bool aided = motion.measured || motion.rotation;
    try_from(predicted.pose(BodyPose(aided ? newest : newest - 1)), factors);
  }
  return best;
}

void DenseModel::Update(PreparedFrame& frame, const MapFit& /*fit*/, bool should_integrate) {
  if (should_integrate && !frame.pose_is_given)
    reference_ = {std::move(frame.cameras.front().images), window_.local_T_camera()};
}

}  // namespace voxhub
