#pragma once

#include <Eigen/Geometry>
#include <memory>
#include <optional>

#include "absl/status/statusor.h"
#include "gpu/frame_pyramid.h"
#include "server/mapping/submap.h"
#include "server/tracking/frame_images.h"
#include "server/tracking/model_view.h"
#include "storage/records.h"

namespace voxhub {

// Brings keyframes of any camera back onto a device, one at a time.
class KeyframeStage {
 public:
  KeyframeStage(std::unique_ptr<gpu::Device> device, double voxel_size_m);

  // Returns the images as they were tracked, and leaves them prepared.
  absl::StatusOr<FrameImages> Load(const KeyframeRecord& keyframe, const Sensors& sensors);

  // These two are for the keyframe that was loaded last.
  void Fuse(const Eigen::Isometry3d& submap_T_camera, Submap& submap);
  ModelView& view() { return rig_->view; }

  gpu::Device& device() { return *device_; }

 private:
  struct Rig {
    Rig(gpu::Device& device, const Sensors& sensors, float voxel_size_m);

    gpu::FramePyramid pyramid;
    ModelView view;
  };

  const std::unique_ptr<gpu::Device> device_;
  const float voxel_size_m_;
  gpu::Fuser fuser_;
  TrajectoryId trajectory_{};  // Whose camera the rig is for.
  std::optional<Rig> rig_;
};

}  // namespace voxhub
