#include "server/robots/front_end.h"

#include <utility>

#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/space/frustum.h"

namespace voxhub {

FrontEnd::FrontEnd(const Map& map, const Sensors& sensors, const Assumptions& assumptions)
    : sensors_(sensors),
      device_(map.MakeDevice()),
      pyramid_(*device_, sensors.camera, sensors.noise, static_cast<float>(map.voxel_size_m())),
      color_registration_(sensors.camera),
      tracker_(*device_, pyramid_, sensors, assumptions) {}

absl::StatusOr<FrameImages> FrontEnd::Accept(const Frame& frame) {
  if (frame.number <= last_number_) {
    return Invalid("frame number ", frame.number, " does not follow ", last_number_,
                   "; numbers start at 1 and rise");
  }
  if (frame.stamp_ns == last_stamp_ns_)
    return Invalid("the stamp repeats that of the frame before");
  if (frame.stamp_ns < last_stamp_ns_) {
    return Invalid("the stamp goes back by ", ToSeconds(last_stamp_ns_ - frame.stamp_ns), " s");
  }
  ASSIGN_OR_RETURN(FrameImages images, DecodeImages(frame.depth, frame.color, sensors_));
  last_number_ = frame.number;
  last_stamp_ns_ = frame.stamp_ns;
  return images;
}

FrontEnd::Location FrontEnd::Locate(const Frame& frame, FrameImages images,
                                    const std::vector<gpu::PlacedVolume>& model) {
  DropUnreliable(images, sensors_);
  if (!frame.map_T_camera && IsBlank(images.depth_m)) {
    return {tracker_.Coast(frame.stamp_ns,
                           model.empty() ? TrackingState::kOdometryOnly : TrackingState::kLost),
            true};
  }
  if (!frame.map_T_camera && repeats_.IsStale(frame.depth)) {
    return {tracker_.Coast(frame.stamp_ns, TrackingState::kOdometryOnly)};
  }
  color_from_depth_ = color_registration_.Register(images.depth_m, images.color);
  pyramid_.Prepare(*device_, images.depth_m, images.color, color_from_depth_);
  return {frame.map_T_camera ? tracker_.Place(frame.stamp_ns, *frame.map_T_camera)
                             : tracker_.Track(frame.stamp_ns, std::move(images), model)};
}

void FrontEnd::Resume(uint64_t last_number, const Tracker::Memory& memory) {
  last_number_ = last_number;
  last_stamp_ns_ = memory.stamp_ns;
  tracker_.Resume(memory);
}

std::vector<SubmapRef> FrontEnd::SubmapsInView(const Map& map, TrajectoryId component,
                                               const Eigen::Isometry3d& map_T_camera) const {
  std::vector<SubmapRef> submaps =
      map.FindSubmaps({FrustumBounds(sensors_.camera, map_T_camera, gpu::kMaxDepthM), component});
  std::erase_if(submaps, [](const SubmapRef& submap) { return !submap.finished; });
  return submaps;
}

absl::StatusOr<View> FrontEnd::Render(Scenery scenery, const Eigen::Isometry3d& map_T_camera,
                                      const ViewOptions& options) {
  if (!raycaster_) raycaster_.emplace(*device_, sensors_.camera);
  return RenderView(*device_, *raycaster_, std::move(scenery), map_T_camera, options);
}

}  // namespace voxhub
