#include "server/tracking/tracker.h"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>

namespace voxhub {
namespace {

// Neighbouring pixels share most of their error, so an image counts as this many readings.
constexpr double kIndependentPixels = 1000;
// Less of the image than this cannot fix a pose.
constexpr double kMinOverlap = 0.02;
// The share of the overlap that must agree, and the share below which a second start is tried.
constexpr double kMinAgreement = 0.4;
constexpr double kSureAgreement = 0.7;
// Grey levels. Far above a sensor's noise: it stands for shine, blur and colour that is a little
// off its depth, and so lets colour lead only where geometry has no say.
constexpr float kIntensitySigma = 20;
// A level is done when a step moves the image by less than this many of its pixels.
constexpr double kSettledPixels = 0.1;

int MaxIterations(int level) { return level == 0 ? 2 : level == 1 ? 6 : 12; }

double Agreement(const gpu::DenseTerm& term) {
  return term.overlap < kMinOverlap ? 0 : term.inliers / term.overlap;
}

}  // namespace

Tracker::Tracker(gpu::Device& device, const gpu::FramePyramid& frame)
    : device_(device), voxel_size_m_(frame.voxel_size_m()), aligner_(device, frame) {}

Alignment Tracker::Track(const gpu::FramePyramid& frame,
                         const std::vector<gpu::PlacedVolume>& model,
                         const Eigen::Isometry3d& model_T_last, const Prediction& prediction) {
  const Eigen::Isometry3d model_T_predicted = model_T_last * prediction.last_T_camera;
  if (!ViewServes(model_T_predicted)) RenderView(model, model_T_predicted);
  --view_uses_left_;
  Attempt best = Align(frame, model_T_predicted, prediction.sigma);
  if (Agreement(best.term) < kSureAgreement) {
    // Perhaps the view is out of date, or the camera has stopped or turned back.
    const Eigen::Isometry3d& model_T_start =
        prediction.from_odometry ? model_T_predicted : model_T_last;
    RenderView(model, model_T_start);
    view_uses_left_ = 0;
    const Attempt second = Align(frame, model_T_start, prediction.sigma);
    if (second.term.inliers > best.term.inliers) best = second;
  }
  if (Agreement(best.term) < kMinAgreement) {
    return {best.term.overlap < kMinOverlap ? Fit::kNoOverlap : Fit::kContradicted,
            Normalized(model_T_predicted), prediction.sigma.cwiseAbs2().asDiagonal()};
  }
  gain_ = best.term.gain;
  return {Fit::kAligned, Normalized(best.model_T_camera),
          best.information.ldlt().solve(Matrix6d::Identity())};
}

// A view shows the model well enough for a few frames: its surfaces barely change, and from nearby
// it hides little of what the camera sees. Rendering costs more than aligning.
bool Tracker::ViewServes(const Eigen::Isometry3d& model_T_camera) const {
  constexpr double kMaxOffsetM = 0.05;
  constexpr double kMaxTurnRad = 0.05;
  const Vector6d offset = ToMotion(model_T_view_.inverse() * model_T_camera);
  return view_uses_left_ > 0 && offset.head<3>().norm() < kMaxOffsetM &&
         offset.tail<3>().norm() < kMaxTurnRad;
}

void Tracker::RenderView(const std::vector<gpu::PlacedVolume>& model,
                         const Eigen::Isometry3d& model_T_view) {
  constexpr int kMaxUses = 5;
  aligner_.RenderModel(device_, model, model_T_view);
  model_T_view_ = model_T_view;
  // A young model gains much from each frame.
  view_uses_left_ = views_rendered_ = std::min(views_rendered_ + 1, kMaxUses);
}

Tracker::Attempt Tracker::Align(const gpu::FramePyramid& frame,
                                const Eigen::Isometry3d& model_T_start,
                                const Vector6d& prior_sigma) const {
  const Matrix6d prior = prior_sigma.cwiseAbs2().cwiseInverse().asDiagonal();
  const Eigen::Isometry3d view_T_start = model_T_view_.inverse() * model_T_start;
  Eigen::Isometry3d view_T_camera = view_T_start;
  gpu::DenseTerm term{.gain = gain_};
  Matrix6d information = prior;
  for (int level = aligner_.level_count() - 1; level >= 0; --level) {
    const gpu::Camera& camera = aligner_.camera(level);
    const double scale = kIndependentPixels / (camera.width * camera.height);
    for (int iteration = 0; iteration < MaxIterations(level); ++iteration) {
      term = aligner_.Linearize(device_, frame, level, view_T_camera, WeightsAt(level, term.gain));
      if (term.overlap < kMinOverlap) break;
      information = scale * term.hessian + prior;
      const Vector6d step = -information.ldlt().solve(
          scale * term.gradient + prior * ToMotion(view_T_start.inverse() * view_T_camera));
      view_T_camera = view_T_camera * ToPose(step);
      // As seen at one metre.
      if (step.norm() * camera.fx < kSettledPixels) break;
    }
  }
  return {model_T_view_ * view_T_camera, term, information};
}

// Coarse levels start farther from the answer, so they pair and trust more widely.
gpu::AlignmentWeights Tracker::WeightsAt(int level, double gain) const {
  // The model itself is only good to a part of a voxel.
  constexpr double kSlackVoxels = 0.3;
  constexpr double kSlackM = 0.002;
  constexpr double kMaxGapM = 0.04;
  const double coarseness = std::ldexp(1.0, level);
  return {.slack_m = static_cast<float>(kSlackVoxels * voxel_size_m_ + kSlackM * (coarseness - 1)),
          .max_gap_m = static_cast<float>(voxel_size_m_ + kMaxGapM * coarseness),
          .intensity_sigma = kIntensitySigma,
          .gain = static_cast<float>(gain)};
}

}  // namespace voxhub
