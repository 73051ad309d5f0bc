#include "server/frontend/sparse/sparse_model.h"

#include "absl/strings/str_cat.h"
#include "server/estimation/hessian_factor.h"

namespace voxhub {
namespace {

// The residuals of one frame share what the camera model lacks, so the normal equations understate
// a pose's error. That part grows with the depth, with the step from the frame before, and with the
// speed, since no stamp is exact and images blur.
Matrix6d UnmodelledCovariance(double depth_m, const Vector6d& step, const Vector6d& velocity) {
  constexpr double kSigmaRad = 0.001;
  constexpr double kStepShare = 0.015;
  constexpr double kTimeSigmaS = 0.005;
  const double turn_rad = Eigen::Vector3d(kSigmaRad, kStepShare * step.tail<3>().norm(),
                                          kTimeSigmaS * velocity.tail<3>().norm())
                              .norm();
  // A small turn and a slide look much alike.
  const double slide_m = Eigen::Vector3d(turn_rad * depth_m / 2, kStepShare * step.head<3>().norm(),
                                         kTimeSigmaS * velocity.head<3>().norm())
                             .norm();
  return DiagonalCovariance(slide_m, turn_rad);
}

std::optional<std::string> FaultOfIntrinsics(const gpu::Camera& given,
                                             const CameraCalibration& calibration) {
  // Only a cropped image has its principal point this share of its size from the middle.
  constexpr double kMaxOffCentre = 0.2;
  // A casual calibration is off by less than this, in scale and in radians.
  constexpr double kMaxError = 0.06;
  const auto is_off_centre = [](double centre, int size) {
    return std::abs(centre / size - 0.5) > kMaxOffCentre;
  };
  if (is_off_centre(given.cx, given.width) && is_off_centre(given.cy, given.height))
    return "the principal point cx, cy is far from the middle of the image";
  if (calibration.values.segment<CameraCalibration::kRadial2>(CameraCalibration::kOptics)
          .cwiseAbs()
          .maxCoeff() > kMaxError)
    return "the images do not fit fx, fy, cx and cy as given. Tracking goes on with an estimate, "
           "which `voxhub info` shows";
  return std::nullopt;
}

}  // namespace

SparseModel::SparseModel(SlidingWindow& window) : window_(window) {
  const Rig& rig = window.rig();
  for (size_t i = 0; i <= rig.sensors.others.size(); ++i)
    trackers_.emplace_back(rig.sensors.CameraAt(i), rig.options.frontend);
}

void SparseModel::Preprocess(PreparedFrame& frame) {
  if (frame.pose_is_given || frame.has_no_past())
    std::ranges::for_each(trackers_, &SparseTracker::Forget);
  if (frame.pose_is_given) return;
  for (CameraFrame& camera : frame.cameras) trackers_[camera.camera].Begin(camera);
}

void SparseModel::AddFactor(const CameraFrame& camera, const FrameLocation& location, MapFit& fit) {
  // The TSDF was fused with calibrations that were still settling, so the keyframes count for more.
  constexpr double kWeight = 3;
  // The more moves, the likelier that some of it was missed.
  const double weight =
      kWeight *
      (camera.weighting != nullptr ? std::pow(1 - camera.weighting->moving_share(), 4) : 1);
  window_.newest().map_factors.emplace_back(HessianFactor(
      window_.newest().index,
      WithSharedError({weight * location.equations.hessian, weight * location.equations.gradient},
                      camera.shared_covariance),
      location.pose, window_.ExtrinsicsOf(camera)));
  if (camera.camera == 0)
    fit.degenerate_directions = location.StillDegenerate(fit.degenerate_directions);
}

void SparseModel::Measure(PreparedFrame& frame, MapFit& fit) {
  bool added = false;
  for (CameraFrame& camera : frame.cameras) {
    SparseTracker& tracker = trackers_[camera.camera];
    if (!tracker.has_keyframes()) continue;
    if (camera.camera != 0 && camera.is_aligned)
      tracker.CorrectImages(window_.LocalFromCamera(camera));
    const FrameLocation& location = tracker.Locate(window_.LocalFromCamera(camera));
    if (camera.camera == 0) fit.figures.feature_count = location.corner_inliers;
    camera.unsettled_turn =
        Local(window_.LocalFromCamera(camera).inverse() * location.pose).tail<3>();
    // Where the depth shows too little of the TSDF, corners may yet place the frame.
    const bool places = !fit.registered && !fit.contradicted && location.IsConfirmedByCorners();
    const bool helps = fit.registered && location.IsConfirmedByCorners();
    if (!camera.is_aligned && !((places || helps) && window_.rig().builds_map)) continue;
    camera.motion = location.motion;
    // A finished map is more right than keyframes that were tracked against it.
    if (!window_.rig().builds_map || location.IsRefutedByCorners()) continue;
    // Without corners it has only the depth that ICP had, and is worth only what its contours fix.
    if (location.corner_inliers == 0 &&
        (camera.camera != 0 || location.StillDegenerate(fit.degenerate_directions).size() ==
                                   fit.degenerate_directions.size()))
      continue;
    AddFactor(camera, location, fit);
    added = true;
    if (!places) continue;
    fit.registered = true;
    fit.reason = TrackingReason::kColorOnly;
  }
  if (added) window_.Step();
}

void SparseModel::MeasureWithoutDepth(PreparedFrame& frame, MapFit& fit) {
  for (CameraFrame& camera : frame.cameras_without_depth) {
    SparseTracker& tracker = trackers_[camera.camera];
    if (!tracker.has_keyframes() || camera.images.color.empty()) continue;
    const FrameLocation& location = tracker.Locate(window_.LocalFromCamera(camera));
    if (!location.IsConfirmedByCorners() || !location.StillDegenerate(AllDirections()).empty()) {
      tracker.ForgetLocations();
      continue;
    }
    camera.motion = location.motion;
    AddFactor(camera, location, fit);
    fit.registered = true;
    fit.reason = TrackingReason::kColorOnly;
    if (camera.camera == 0) fit.figures.feature_count = location.corner_inliers;
  }
}

void SparseModel::Update(PreparedFrame& frame, const MapFit& fit, bool should_integrate) {
  using enum SparseTracker::Outcome;
  unmodelled_covariance_.setZero();
  if (fit.restarted) std::ranges::for_each(trackers_, &SparseTracker::Forget);
  for (std::vector<CameraFrame>* cameras : {&frame.cameras, &frame.cameras_without_depth}) {
    for (CameraFrame& camera : *cameras) {
      if (camera.raw == nullptr) continue;
      // Until two frames give the velocity, nothing places an image that was taken out of step.
      const bool is_placed =
          camera.stamp_ns == window_.newest().stamp_ns || window_.frame_count() > 2;
      trackers_[camera.camera].Conclude(camera, window_.LocalFromCamera(camera),
                                        should_integrate && is_placed && cameras == &frame.cameras
                                            ? kMayBeKeyframe
                                        : fit.registered ? kPlaced
                                                         : kGuessed);
      WarnOfIntrinsics(camera);
      if (camera.camera != 0 || !fit.registered || window_.frame_count() == 1) continue;
      const Eigen::Isometry3d step =
          window_.ExtrinsicsOf(camera).StepTo(window_.values(), window_.newest().index);
      unmodelled_covariance_ =
          UnmodelledCovariance(camera.raw->UsualDepthM(), Local(step), camera.motion.velocity);
    }
  }
}

void SparseModel::WarnOfIntrinsics(const CameraFrame& camera) {
  const std::optional<std::string> fault =
      FaultOfIntrinsics(camera.pipeline->sensors().camera, camera.pipeline->calibration());
  if (!fault) return;
  if (camera.camera == 0) window_.diagnostics().intrinsics_are_suspect = true;
  window_.diagnostics().Add(
      camera.stamp_ns,
      absl::StrCat(camera.camera == 0 ? "" : absl::StrCat("camera ", camera.camera, ": "),
                   "the intrinsics are probably wrong, or are for another image size: ", *fault));
}

void SparseModel::Report(Estimate& estimate) const {
  estimate.covariance += unmodelled_covariance_;
}

}  // namespace voxhub
