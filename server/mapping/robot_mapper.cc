#include "server/mapping/robot_mapper.h"

#include <utility>

#include "absl/time/clock.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"

namespace voxhub {
namespace {

// After this long without a frame that fits, the robot starts a submap afresh, so that what it
// sees from then on is mapped.
constexpr int64_t kMaxLostNs = 1'500'000'000;

// As when something covers the lens. A sample of the pixels tells.
bool IsBlank(const Image<float>& depth_m) {
  constexpr size_t kStride = 37;
  constexpr double kMinShare = 0.005;
  double readings = 0;
  for (size_t i = 0; i < depth_m.pixels.size(); i += kStride) {
    if (depth_m.pixels[i] > 0 && depth_m.pixels[i] <= gpu::kMaxDepthM) ++readings;
  }
  return kStride * readings < kMinShare * static_cast<double>(depth_m.pixels.size());
}

}  // namespace

RobotMapper::RobotMapper(std::shared_ptr<Map> map, TrajectoryId trajectory, const Sensors& sensors)
    : map_(std::move(map)),
      trajectory_(trajectory),
      sensors_(sensors),
      device_(map_->MakeDevice()),
      pyramid_(*device_, sensors.camera, {}, static_cast<float>(map_->voxel_size_m())),
      motion_(sensors.base_T_camera),
      color_registration_(sensors.camera),
      tracker_(*device_, pyramid_),
      submaps_(*map_, trajectory, *device_, pyramid_) {}

absl::StatusOr<FramePose> RobotMapper::AddFrame(Frame frame) {
  RETURN_IF_ERROR(map_->writer().status());
  RETURN_IF_ERROR(CheckOrder(frame));
  ASSIGN_OR_RETURN(const FrameImages images, DecodeImages(frame.depth, frame.color, sensors_));
  const absl::Time start = absl::Now();

  const Prediction prediction = motion_.Predict(frame.stamp_ns);
  if (!submaps_.started()) {
    submap_T_last_ = submaps_.Open(StartPose(frame, prediction), SubmapChain::Link::kBroken);
  }
  gpu::Transform color_from_depth;
  Estimate estimate = Coast(prediction);
  if (!frame.map_T_camera && IsBlank(images.depth_m)) {
    if (!prediction.from_odometry && !submaps_.ModelIsEmpty())
      estimate.state = TrackingState::kLost;
    last_trusted_ns_ = frame.stamp_ns;  // Nothing speaks against the model, so it is not given up.
    MoveTo(frame.stamp_ns, estimate);
  } else if (frame.map_T_camera || !repeats_.IsStale(frame.depth)) {
    color_from_depth = color_registration_.Register(images.depth_m, images.color);
    pyramid_.Prepare(*device_, images.depth_m, images.color, color_from_depth);
    estimate = Locate(frame, prediction);
    MoveTo(frame.stamp_ns, estimate);
    if (estimate.trusted) submaps_.Fuse(estimate.submap_T_camera);
  }
  Record(frame, estimate, color_from_depth);

  FramePose pose{.number = frame.number,
                 .stamp_ns = frame.stamp_ns,
                 .state = estimate.state,
                 .map_T_camera = submaps_.active().map_T_submap * estimate.submap_T_camera,
                 .covariance = estimate.covariance,
                 .fused = estimate.trusted,
                 .mapping_time = absl::Now() - start};
  if (prediction.odom_T_camera) {
    pose.map_T_odom = pose.map_T_camera * prediction.odom_T_camera->inverse();
  }
  return pose;
}

absl::Status RobotMapper::CheckOrder(const Frame& frame) const {
  if (frame.number <= last_number_) {
    return Invalid("frame number ", frame.number, " does not follow ", last_number_,
                   "; numbers start at 1 and rise");
  }
  if (frame.stamp_ns == last_stamp_ns_)
    return Invalid("the stamp repeats that of the frame before");
  if (frame.stamp_ns < last_stamp_ns_) {
    return Invalid("the stamp goes back by ", ToSeconds(last_stamp_ns_ - frame.stamp_ns), " s");
  }
  return absl::OkStatus();
}

// The map frame is the odometry's at the start, or else the base's. With neither, the camera is
// taken to be level, which makes the map roughly z-up.
Eigen::Isometry3d RobotMapper::StartPose(const Frame& frame, const Prediction& prediction) const {
  const Eigen::Isometry3d level(Eigen::Quaterniond(0.5, -0.5, 0.5, -0.5));
  return frame.map_T_camera.value_or(
      prediction.odom_T_camera.value_or(sensors_.base_T_camera.value_or(level)));
}

RobotMapper::Estimate RobotMapper::Coast(const Prediction& prediction) const {
  return {TrackingState::kPredicted, false, submap_T_last_ * prediction.last_T_camera,
          prediction.sigma.cwiseAbs2().asDiagonal()};
}

RobotMapper::Estimate RobotMapper::Locate(const Frame& frame, const Prediction& prediction) {
  if (frame.map_T_camera) {
    return {.submap_T_camera = submaps_.active().map_T_submap.inverse() * *frame.map_T_camera};
  }
  // The first frame defines the model, so it is exactly where it is put.
  if (submaps_.ModelIsEmpty())
    return {.submap_T_camera = submap_T_last_ * prediction.last_T_camera};

  const auto [fit, submap_T_camera, covariance] =
      tracker_.Track(pyramid_, submaps_.Model(), submap_T_last_, prediction);
  if (fit == Fit::kAligned) return {TrackingState::kTracking, true, submap_T_camera, covariance};
  if (!prediction.from_odometry) return {TrackingState::kLost, false, submap_T_camera, covariance};
  // Odometry may carry a robot into new ground, but not over what the map already holds.
  return {TrackingState::kPredicted, fit == Fit::kNoOverlap, submap_T_camera, covariance};
}

// Makes `estimate` the last pose, and carries it into a new submap if one is due.
void RobotMapper::MoveTo(int64_t stamp_ns, Estimate& estimate) {
  std::optional<Eigen::Isometry3d> measured;
  if (estimate.trusted) measured = submap_T_last_.inverse() * estimate.submap_T_camera;
  motion_.Advance(stamp_ns, measured);

  const bool given_up = !estimate.trusted && stamp_ns - last_trusted_ns_ > kMaxLostNs;
  if (given_up || submaps_.Outgrown(estimate.submap_T_camera)) {
    estimate.submap_T_camera =
        submaps_.Open(submaps_.active().map_T_submap * estimate.submap_T_camera,
                      given_up ? SubmapChain::Link::kBroken : SubmapChain::Link::kContinuous);
    tracker_.ForgetModel();
  }
  if (estimate.trusted) last_trusted_ns_ = stamp_ns;
  submap_T_last_ = estimate.submap_T_camera;
}

void RobotMapper::Record(Frame& frame, const Estimate& estimate,
                         const gpu::Transform& color_from_depth) {
  const SubmapId submap = submaps_.active().id;
  std::optional<KeyframeRecord> keyframe;
  if (estimate.trusted && keyframe_policy_.Accepts(submap, estimate.submap_T_camera)) {
    keyframe = {trajectory_, frame.number, std::move(frame.depth), std::move(frame.color),
                color_from_depth};
  }
  map_->writer().Add(
      {trajectory_, frame.number, frame.stamp_ns, submap, estimate.submap_T_camera, estimate.state},
      std::move(keyframe));
  last_number_ = frame.number;
  last_stamp_ns_ = frame.stamp_ns;
}

View RobotMapper::Render(const Eigen::Isometry3d& map_T_camera, const ViewOptions& options) {
  if (!raycaster_) raycaster_.emplace(*device_, sensors_.camera);
  std::vector<SubmapPtr> submaps = map_->FinishedSubmaps();
  submaps.push_back(submaps_.ActiveContent());
  return RenderView(*device_, *raycaster_, submaps, map_T_camera, options);
}

absl::Status RobotMapper::Finish() {
  submaps_.Finish();
  return map_->writer().Flush();
}

}  // namespace voxhub
