#pragma once

#include <Eigen/Geometry>
#include <span>
#include <vector>

#include "gpu/buffer.h"
#include "gpu/frame_pyramid.h"
#include "gpu/tsdf_volume.h"

namespace voxhub::gpu {

// Each level of a submap has voxels this many times as large as the level before.
inline constexpr int kLevelScale = 4;

// Shares a camera's range out among levels, finest first, so that no reading's noise or pixel spans
// more than a few voxels. There are as many bands as it takes to reach kMaxDepthM.
std::vector<RangeInterval> RangeIntervals(const FramePyramid& frame);

// Adds frames to volumes. It holds only scratch memory.
class TsdfIntegrator {
 public:
  // There is a volume for each of the frame's RangeIntervals. It waits once, for the keys of new
  // leaves, and may return before the voxels are written.
  void Integrate(Device& device, const FramePyramid& frame,
                 const Eigen::Isometry3d& volume_T_camera, std::span<TsdfVolume> levels);

 private:
  void Fuse(Device& device, const FramePyramid& frame, const Eigen::Isometry3d& volume_T_camera,
            RangeInterval band, TsdfVolume& volume);

  std::vector<DeviceList<LeafKey>> missing_;  // Each level has one.
  DeviceList<int32_t> selected_;
  uint32_t frame_count_ = 0;
};

}  // namespace voxhub::gpu
