#include "server/frontend/dense/dense_model.h"

#include "server/frontend/dense/first_camera_alignment.h"

namespace voxhub {
namespace {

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
  // Scans and secondary cameras leave these directions free, if any of them was registered.
  std::optional<std::vector<Vector6d>> unobserved;
  if (fit.registered) unobserved = fit.degenerate_directions;
  const FitFigures of_scans = fit.figures;
  AlignSecondaryCameras(frame, factors, unobserved);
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
    if (fit.registered) fit.figures = of_scans;
    fit.registered = unobserved.has_value();
    fit.contradicted = reason != kNoOverlap;
    if (fit.registered) fit.reason = kAligned;
    fit.degenerate_directions = AllDirections();
  }
  if (unobserved)
    fit.degenerate_directions = CommonDirections(*unobserved, fit.degenerate_directions);
}

void DenseModel::AlignSecondaryCameras(PreparedFrame& frame, FactorGraph& factors,
                                       std::optional<std::vector<Vector6d>>& unobserved) {
  const FrameIndex newest = window_.newest().index;
  for (CameraFrame& camera : std::span(frame.cameras).subspan(1)) {
    const Extrinsics extrinsics = window_.ExtrinsicsOf(camera);
    ModelPrediction& prediction = predictions_[camera.camera];
    prediction.Update(frame.volumes, extrinsics.local_T_sensor(window_.values(), newest));
    FixedLagSmoother trial = window_.smoother();
    const Alignment alignment = Align(prediction, trial, factors,
                                      {.frame = newest,
                                       .camera = extrinsics,
                                       .weighting = camera.weighting,
                                       .shared_covariance = camera.shared_covariance});
    // No other initial guess is tried, so a weak fit cannot be confirmed.
    if (alignment.fit() != AlignmentQuality::kGood || !alignment.factor) continue;
    camera.is_aligned = true;
    window_.smoother() = std::move(trial);
    factors.push_back(window_.newest().map_factors.emplace_back(*alignment.factor));

    std::vector<Vector6d> degenerate = alignment.degeneracy.DegenerateDirections(alignment.term);
    const Eigen::Isometry3d first_T_camera = window_.rig().body_T_camera().inverse() *
                                             extrinsics.body_T_sensor(window_.values(), newest);
    for (Vector6d& direction : degenerate) direction = Adjoint(first_T_camera) * direction;
    unobserved = unobserved ? CommonDirections(*unobserved, degenerate) : degenerate;
  }
}

}  // namespace voxhub
