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

}  // namespace

RobotMapper::RobotMapper(std::shared_ptr<Map> map, TrajectoryId trajectory, const Sensors& sensors,
                         const Assumptions& assumptions)
    : map_(std::move(map)),
      trajectory_(trajectory),
      sensors_(sensors),
      device_(map_->MakeDevice()),
      pyramid_(*device_, sensors.camera, sensors.noise, static_cast<float>(map_->voxel_size_m())),
      color_registration_(sensors.camera),
      tracker_(*device_, pyramid_, sensors, assumptions),
      submaps_(*map_, trajectory, *device_, pyramid_) {}

absl::StatusOr<FramePose> RobotMapper::AddFrame(Frame frame) {
  RETURN_IF_ERROR(map_->writer().status());
  RETURN_IF_ERROR(CheckOrder(frame));
  ASSIGN_OR_RETURN(FrameImages images, DecodeImages(frame.depth, frame.color, sensors_));
  const absl::Time start = absl::Now();

  gpu::Transform color_from_depth;
  Estimate estimate = Locate(frame, std::move(images), color_from_depth);
  ChooseSubmap(frame.stamp_ns, estimate);
  if (estimate.trusted) submaps_.Fuse(estimate.local_T_camera);
  Record(frame, estimate, color_from_depth);
  return FramePose{frame.number, frame.stamp_ns, std::move(estimate), absl::Now() - start};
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

// Leaves a frame that is trusted prepared in the pyramid.
Estimate RobotMapper::Locate(const Frame& frame, FrameImages images,
                             gpu::Transform& color_from_depth) {
  DropUnreliable(images, sensors_);
  const std::vector<gpu::PlacedVolume> model = submaps_.Model();
  if (!frame.map_T_camera && IsBlank(images.depth_m)) {
    last_trusted_ns_ = frame.stamp_ns;  // Nothing speaks against the model, so it is not given up.
    return tracker_.Coast(frame.stamp_ns,
                          model.empty() ? TrackingState::kOdometryOnly : TrackingState::kLost);
  }
  if (!frame.map_T_camera && repeats_.IsStale(frame.depth)) {
    return tracker_.Coast(frame.stamp_ns, TrackingState::kOdometryOnly);
  }
  color_from_depth = color_registration_.Register(images.depth_m, images.color);
  pyramid_.Prepare(*device_, images.depth_m, images.color, color_from_depth);
  return frame.map_T_camera ? tracker_.Place(frame.stamp_ns, *frame.map_T_camera)
                            : tracker_.Track(frame.stamp_ns, std::move(images), model);
}

void RobotMapper::ChooseSubmap(int64_t stamp_ns, const Estimate& estimate) {
  if (estimate.trusted) last_trusted_ns_ = stamp_ns;
  const bool afresh = !submaps_.started() || stamp_ns - last_trusted_ns_ > kMaxLostNs;
  if (afresh || submaps_.Outgrown(estimate.local_T_camera)) {
    submaps_.Open(estimate.map_T_local, estimate.local_T_camera,
                  afresh ? SubmapChain::Link::kBroken : SubmapChain::Link::kContinuous);
  }
  if (afresh) last_trusted_ns_ = stamp_ns;
  submaps_.Follow(estimate.map_T_local);
}

void RobotMapper::Record(Frame& frame, const Estimate& estimate,
                         const gpu::Transform& color_from_depth) {
  const SubmapId submap = submaps_.active()->record.id;
  const Eigen::Isometry3d submap_T_camera = submaps_.active_T_local() * estimate.local_T_camera;
  std::optional<KeyframeRecord> keyframe;
  if (estimate.trusted && keyframe_policy_.Accepts(submap, submap_T_camera)) {
    keyframe = {trajectory_, frame.number, std::move(frame.depth), std::move(frame.color),
                color_from_depth};
  }
  map_->writer().Add(
      {trajectory_, frame.number, frame.stamp_ns, submap, submap_T_camera, estimate.state},
      std::move(keyframe));
  last_number_ = frame.number;
  last_stamp_ns_ = frame.stamp_ns;
}

View RobotMapper::Render(const Eigen::Isometry3d& map_T_camera, const ViewOptions& options) {
  if (!raycaster_) raycaster_.emplace(*device_, sensors_.camera);
  std::vector<SubmapPtr> submaps = map_->FinishedSubmaps();
  submaps.push_back(submaps_.active());
  return RenderView(*device_, *raycaster_, submaps, map_T_camera, options);
}

absl::Status RobotMapper::Finish() {
  submaps_.Finish();
  return map_->writer().Flush();
}

}  // namespace voxhub
