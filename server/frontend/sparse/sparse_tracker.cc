#include "server/frontend/sparse/sparse_tracker.h"

#include "server/bundle/agreement.h"
#include "server/bundle/raw_features.h"
#include "server/bundle/shape_search.h"
#include "server/features/matching.h"
#include "server/geometry/eigendecomposition.h"

namespace voxhub {

namespace {

using Eigen::Isometry3d;

// A frame is compared with this many keyframes.
constexpr size_t kHosts = 3;

PosePrior AsPrior(const FrameLocation& location) {
  return {location.pose,
          InflateCovariance(location.equations.hessian, DiagonalCovariance(0.003, 0.003))};
}

}  // namespace

void SparseTracker::Begin(CameraFrame& camera) {
  camera_ = &camera;
  const Sensors& sensors = camera.pipeline->sensors();
  camera.raw = std::make_shared<RawFrame>(camera.images, sensors.camera, sensors.noise);
  camera.search = this;
  locations_.clear();
}

VelocityPrior SparseTracker::VelocityAt(const Isometry3d& pose) const {
  if (!last_) return {};
  return VelocityPrior::OneSided(-Local(pose.inverse() * last_->pose),
                                 ToSeconds(camera_->stamp_ns - last_->stamp_ns));
}

FrameLocation SparseTracker::LocateFrom(const RawFrame& frame, const Isometry3d& pose) const {
  // A frame that is not aligned densely only bridges the time until the next that is.
  const size_t count = camera_->degraded ? 1 : camera_->skips_dense ? kHosts - 1 : kHosts;
  std::vector<PlacedKeyframe> nearest;
  for (const KeyframeWindow::Id id : keyframes_.Nearest(pose, count))
    nearest.push_back(keyframes_.Placed(id));
  const CameraPipeline& pipeline = *camera_->pipeline;
  return LocateFrame(frame, nearest,
                     {pipeline.sensors().camera, pipeline.calibration(),
                      camera_->motion.color_offset_s, VelocityAt(pose), pose, PerAxis(0.1, 0.1)});
}

const FrameLocation& SparseTracker::Locate(const Isometry3d& pose) {
  constexpr double kSamePoseM = 0.005;
  for (const auto& [start, location] : locations_) {
    if (PoseDistanceM(start, pose) < kSamePoseM) return location;
  }
  const std::optional<RawFrame> masked = WithoutMoving();
  return locations_.emplace_back(pose, LocateFrom(masked ? *masked : *camera_->raw, pose)).second;
}

std::optional<RawFrame> SparseTracker::WithoutMoving() const {
  if (camera_->weighting == nullptr) return std::nullopt;
  return camera_->raw->Without(camera_->pipeline->ToRaw(camera_->weighting->MovingPixels()));
}

std::optional<RawFrame> SparseTracker::WithoutFormerlyMoving() const {
  if (camera_->weighting == nullptr) return std::nullopt;
  return camera_->raw->Without(
      camera_->pipeline->ToRaw(camera_->weighting->FormerlyMovingPixels()));
}

PoseSearch::Evidence SparseTracker::Test(const Isometry3d& pose,
                                         const std::vector<Vector6d>& degenerate_directions) {
  constexpr size_t kCompared = 2;
  if (keyframes_.empty()) return {.degenerate_directions = degenerate_directions};
  const FrameLocation& location = Locate(pose);
  // At a wrong pose much seems to move, so only what was known to move before is excused.
  const std::optional<RawFrame> masked = WithoutFormerlyMoving();
  Agreement agreement;
  for (const KeyframeWindow::Id id : keyframes_.Nearest(pose, kCompared)) {
    const PlacedKeyframe keyframe = keyframes_.Placed(id);
    agreement.Add(keyframe.images->frame, masked ? *masked : *camera_->raw,
                  location.pose.inverse() * keyframe.pose);
  }
  return {location.IsConfirmedByCorners(), location.IsRefutedByCorners(),
          agreement.ExplainedShare(), location.StillDegenerate(degenerate_directions),
          AsPrior(location)};
}

std::optional<double> SparseTracker::GapToStaticCornersM(const Isometry3d& pose,
                                                         const Isometry3d& rival) {
  const std::optional<RawFrame> masked = WithoutMoving();
  if (!masked || locations_.empty()) return std::nullopt;
  const FrameLocation by_static = LocateFrom(*masked, rival);
  if (!by_static.IsConfirmedByCorners()) return std::nullopt;
  const auto distance_m = [&pose](const auto& entry) {
    return PoseDistanceM(entry.second.pose, pose);
  };
  const FrameLocation& by_all = std::ranges::min_element(locations_, {}, distance_m)->second;
  return (by_static.pose.translation() - by_all.pose.translation()).norm();
}

std::vector<Eigen::Vector3d> SparseTracker::StaticCorners(const Isometry3d& pose) const {
  // What little stands still may fix the pose no better than this.
  constexpr double kMaxShiftRad = 0.015;
  const CameraModel model = camera_->pipeline->ModelOf(camera_->motion);
  std::vector<Eigen::Vector3d> points;
  for (const KeyframeWindow::Id id : keyframes_.Nearest(pose, kHosts)) {
    const PlacedKeyframe keyframe = keyframes_.Placed(id);
    const PairEstimate estimate{keyframe.model, model, pose.inverse() * keyframe.pose};
    for (const CornerMatch& match : keyframe.images->Associate(*camera_->raw, estimate).corners) {
      const Eigen::Vector3d point =
          estimate.target_T_host * PointOn(match.host.surface, match.host.ray, keyframe.model);
      const double squared_shift =
          (model.ProjectToColor(point).head<2>() - match.target_ray).squaredNorm();
      // A patch on an edge has a large covariance, and would not show a slide along it.
      if (squared_shift + match.covariance.trace() < kMaxShiftRad * kMaxShiftRad)
        points.push_back(point);
    }
  }
  return points;
}

bool SparseTracker::CorrectImages(const Isometry3d& pose) {
  const FrameLocation& location = Locate(pose);
  camera_->motion = location.motion;
  if (!camera_->pipeline->PrepareAgain(camera_->images, camera_->motion)) return false;
  if (camera_->weighting != nullptr) camera_->weighting->Reload(location.pose);
  return true;
}

std::vector<PosePrior> SparseTracker::ByFeatures(const Isometry3d& expected, double reach_m) {
  constexpr size_t kMaxGuesses = 2;
  constexpr size_t kNearest = 3;
  const std::optional<RawFrame> masked = WithoutFormerlyMoving();
  const Features features = ExtractFeatures(masked ? *masked : *camera_->raw,
                                            camera_->pipeline->ModelOf(camera_->motion));
  std::vector<PosePrior> guesses;
  const Isometry3d& last = last_ ? last_->pose : expected;
  const std::vector<KeyframeWindow::Id> ids = keyframes_.Nearest(last, SIZE_MAX);
  // Farther keyframes are tried only while the nearest give nothing.
  for (size_t i = 0;
       i < ids.size() && guesses.size() < (i < kNearest ? kMaxGuesses : 1) && !features.empty();
       ++i) {
    const std::optional<FeatureFit> fit = FitFeatures(keyframes_.FeaturesOf(ids[i]), features);
    if (!fit) continue;
    const Isometry3d pose = keyframes_.Placed(ids[i]).pose * fit->a_T_b;
    if ((pose.translation() - expected.translation()).norm() <= reach_m ||
        (pose.translation() - last.translation()).norm() <= reach_m)
      guesses.push_back({pose, fit->information});
  }
  return guesses;
}

std::vector<PosePrior> SparseTracker::ByShape(const Isometry3d& expected) {
  constexpr size_t kMaxGuesses = 2;
  if (keyframes_.empty() || !last_) return {};
  // What a large moving object leaves of the view fits in too many places.
  const std::optional<RawFrame> masked = WithoutFormerlyMoving();
  if (masked && 2 * masked->surfaces().size() < camera_->raw->surfaces().size()) return {};
  const PlacedKeyframe keyframe = keyframes_.Placed(keyframes_.Nearest(last_->pose, 1).front());
  std::vector<PosePrior> guesses;
  for (const Isometry3d& found :
       SearchByShape(keyframe.images->frame, *camera_->raw, keyframe.pose.inverse() * expected)) {
    // Dense alignment has no contours, so this holds it where they put the frame.
    guesses.push_back(AsPrior(LocateFrom(*camera_->raw, keyframe.pose * found)));
    if (guesses.size() == kMaxGuesses) break;
  }
  return guesses;
}

void SparseTracker::Conclude(CameraFrame& camera, const Isometry3d& pose, Outcome outcome) {
  camera_ = &camera;
  camera_->raw->Mask(camera_->pipeline->ToRaw(camera_->dynamic_mask.mask));
  if (outcome != Outcome::kGuessed) {
    if (const auto id = std::exchange(last_keyframe_, std::nullopt); id && last_) {
      const PastFrame& first = before_last_ ? *before_last_ : *last_;
      const Isometry3d last_T_local = last_->pose.inverse();
      keyframes_.SetVelocityPrior(*id,
                                  (before_last_ ? VelocityPrior::Centred : VelocityPrior::OneSided)(
                                      Local(last_T_local * pose) - Local(last_T_local * first.pose),
                                      ToSeconds(camera_->stamp_ns - first.stamp_ns)));
    }
    if (outcome == Outcome::kMayBeKeyframe && keyframes_.Accepts(*camera_->raw, pose))
      AddKeyframe(pose);
    before_last_ = std::exchange(last_, PastFrame{camera_->stamp_ns, pose});
  }
  camera_ = nullptr;
}

void SparseTracker::AddKeyframe(const Isometry3d& pose) {
  // From so many pairs on, the bundle knows the colour's registration better than its edges do.
  constexpr int kMinPairs = 12;
  CameraPipeline& pipeline = *camera_->pipeline;
  Bundle::Camera& camera = keyframes_.camera();
  camera.calibration = pipeline.calibration();
  camera.prior.initial = pipeline.sensors().initial_calibration;
  last_keyframe_ = keyframes_.Add(*camera_->raw, pose, camera_->motion, VelocityAt(pose));
  if (keyframes_.corner_pair_count() >= kMinPairs) pipeline.StopCoarseRegistration();
  pipeline.Recalibrate(camera.calibration, camera.noise);
}

void SparseTracker::Forget() {
  last_keyframe_.reset();
  keyframes_.Clear();
  locations_.clear();
  last_.reset();
  before_last_.reset();
}

}  // namespace voxhub
