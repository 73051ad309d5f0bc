#include "server/mapping/keyframe_stage.h"

#include <utility>

#include "proto/status/macros.h"
#include "server/mapping/frame.h"

namespace voxhub {

KeyframeStage::Rig::Rig(gpu::Device& device, const Sensors& sensors, float voxel_size_m)
    : pyramid(device, sensors.camera, sensors.noise, voxel_size_m), view(device, pyramid) {}

KeyframeStage::KeyframeStage(std::unique_ptr<gpu::Device> device, double voxel_size_m)
    : device_(std::move(device)), voxel_size_m_(static_cast<float>(voxel_size_m)) {}

absl::StatusOr<FrameImages> KeyframeStage::Load(const KeyframeRecord& keyframe,
                                                const Sensors& sensors) {
  ASSIGN_OR_RETURN(FrameImages images, DecodeImages(keyframe.depth, keyframe.color, sensors));
  DropUnreliable(images, sensors);
  if (!rig_ || trajectory_ != keyframe.frame.trajectory)
    rig_.emplace(*device_, sensors, voxel_size_m_);
  trajectory_ = keyframe.frame.trajectory;
  rig_->pyramid.Prepare(*device_, images.depth_m, images.color, keyframe.color_from_depth);
  return images;
}

void KeyframeStage::Fuse(const Eigen::Isometry3d& submap_T_camera, Submap& submap) {
  submap.Fuse(*device_, fuser_, rig_->pyramid, submap_T_camera);
  submap.Carve(*device_, rig_->pyramid, submap_T_camera);
}

}  // namespace voxhub
