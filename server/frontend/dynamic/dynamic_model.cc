#include "server/frontend/dynamic/dynamic_model.h"
#include "server/bundle/velocity_prior.h"
#include "server/frontend/pose_search.h"

namespace voxhub {
namespace {

// A real camera's depth distortion puts near and far apart by up to half of the clear distance.
constexpr double kSuspectDistanceM = 0.01;
constexpr double kClearDistanceM = 0.04;

}  // namespace

DynamicModel::DynamicModel(SlidingWindow& window, gpu::Device& device,
                           std::span<gpu::FramePyramid* const> pyramids)
    : window_(window), background_(device, *pyramids.front()) {
  for (gpu::FramePyramid* pyramid : pyramids) segmenters_.emplace_back(device, *pyramid);
}

void DynamicModel::Measure(PreparedFrame& frame, MapFit& /*fit*/) {
  const int64_t stamp_ns = window_.newest().stamp_ns;
  is_vague_ = window_.IsPredictionVague();
  for (CameraFrame& camera : frame.cameras) {
    Segmenter& segmenter = segmenters_[camera.camera];
    if (frame.has_no_past()) segmenter.Forget();
    segmenter.Begin(stamp_ns, window_.LocalFromCamera(camera), is_vague_);
    camera.weighting = &segmenter;
  }
  if (frame.volumes.empty()) background_.Start(stamp_ns, window_.local_T_camera());
  predicted_ = window_.values();
  // A fast turn leaves its mark on the map for about this long.
  constexpr double kMemoryS = 1;
  recent_turn_rate_ = std::max(recent_turn_rate_ * std::exp(-window_.newest().elapsed_s / kMemoryS),
                               frame.cameras.front().motion.velocity.tail<3>().norm());
}

// Depth that bows puts near and far apart just as a large moving object does, but corners do not.
bool DynamicModel::FarCornersAgree(const CameraFrame& camera,
                                   const Eigen::Isometry3d& by_background) {
  segmenters_.front().TrustOnlyFar(true);
  const std::optional<double> gap_m =
      camera.search->GapToStaticCornersM(window_.local_T_camera(), by_background);
  segmenters_.front().TrustOnlyFar(false);
  return gap_m && *gap_m < kClearDistanceM / 2;
}

// Restarts the window from the background's pose, if that is clearly another or the odometry
// clearly prefers it. Until then, frames at which the two poses part are kept from smearing the
// map.
void DynamicModel::Verify(const PreparedFrame& frame, MapFit& fit) {
  // Blur and errors of timing add this much for each rad/s by which it turns faster than a steady
  // hand.
  constexpr double kDistancePerTurnRate = 0.15;
  constexpr double kSteadyTurnRate = 0.3;
  constexpr double kClearChiSquare = 16;

  if (window_.rig().base_is_fixed() || fit.reason == TrackingReason::kColorOnly) return;
  // A scanner sees far more of the background than the camera does.
  if (!window_.rig().sensors.scanners.empty()) return;
  const FrameIndex newest = window_.newest().index;
  const int64_t stamp_ns = window_.newest().stamp_ns;
  const std::optional<Eigen::Isometry3d> local_T_camera =
      background_.Locate(stamp_ns, frame.volumes, *frame.cameras.front().prediction,
                         segmenters_.front(), window_.local_T_camera());
  if (!local_T_camera) return;

  Values hypothesis = predicted_;
  hypothesis.Set(BodyPose(newest), *local_T_camera * window_.rig().body_T_camera().inverse());
  const MotionPrior& motion = window_.motion();
  const auto chi_square = [&motion](const Values& values) {
    return motion.base.Linearize(values).residual.squaredNorm();
  };
  const double distance_m =
      (local_T_camera->translation() - window_.local_T_camera().translation()).norm() -
      kDistancePerTurnRate * std::max(recent_turn_rate_ - kSteadyTurnRate,
                                      is_vague_ ? VelocityPrior().sigmas[5] : 0.0);
  const bool is_young = background_.IsYoung(stamp_ns);
  const bool wins =
      (distance_m > kClearDistanceM && (!motion.measured || window_.newest().motion_is_outlier)) ||
      (motion.measured &&
       chi_square(window_.values()) > kClearChiSquare + 4 * chi_square(hypothesis));
  const bool is_suspect = wins || (distance_m > kSuspectDistanceM && is_young);
  if (!is_suspect || FarCornersAgree(frame.cameras.front(), *local_T_camera)) return;
  if (!wins) {
    fit.contradicted = true;
    return;
  }
  segmenters_.front().TrustOnlyFar(true);
  window_.velocity.setZero();
  // While the sensors' parameters are unknown, they take up a part of the error.
  window_.Restart(newest, stamp_ns, std::move(hypothesis), window_.TiltSigmaRad(),
                  is_young ? SlidingWindow::Parameters::kReset : SlidingWindow::Parameters::kKeep);
  fit = {.registered = true,
         .restarted = true,
         .reason = TrackingReason::kAligned,
         .figures = fit.figures};
}

void DynamicModel::Update(PreparedFrame& frame, const MapFit& /*fit*/, bool should_integrate) {
  for (CameraFrame& camera : frame.cameras) {
    Segmenter& segmenter = segmenters_[camera.camera];
    const Eigen::Isometry3d local_T_camera = window_.LocalFromCamera(camera);
    if (frame.pose_is_given) segmenter.Begin(window_.newest().stamp_ns, local_T_camera);
    // Where much moves, the model and the earlier frames may all have something else in a place.
    constexpr double kMuchShare = 0.2;
    if (camera.search != nullptr && segmenter.moving_share() > kMuchShare)
      segmenter.AddStaticCorners(camera.search->StaticCorners(local_T_camera));
    camera.dynamic_mask = segmenter.Conclude(local_T_camera, should_integrate);
    camera.low_res = &segmenter.low_res();
  }
}

}  // namespace voxhub
