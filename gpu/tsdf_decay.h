#pragma once

#include <Eigen/Geometry>
#include <span>

#include "gpu/buffer.h"
#include "gpu/tsdf_volume.h"
#include "proto/codecs/image.h"

namespace voxhub::gpu {

// How far a camera has surely seen through space, along the ray of each pixel.
struct FreeRangeImage {
  Camera camera;
  Image<float> range_m;
};

// This class carves free space: it takes weight from the surfaces that a frame sees through. It
// holds only scratch memory.
class TsdfDecay {
 public:
  // It holds for the calls that follow.
  void SetFreeRange(Device& device, const FreeRangeImage& free_range);
  // Lists the leaves that have surfaces within the frame's free range. The list stays on the
  // device.
  void Find(Device& device, const Eigen::Isometry3d& volume_T_camera, const TsdfVolume& volume);
  // Waits, and returns about how many square metres were found last.
  double FoundAreaM2(Device& device) const;
  // What was found last, in that volume or its copy, keeps this share of its weight.
  void Apply(Device& device, float kept_share, TsdfVolume& volume);

  // Takes all surfaces out of some leaves.
  void Empty(Device& device, std::span<const int32_t> slots, TsdfVolume& volume);

 private:
  FreeRangeRef free_range_;
  DeviceImage<float> range_m_;
  DeviceList<int32_t> seen_through_;
  Buffer<int32_t> voxel_count_;
  LeafList found_;
  double found_voxel_size_m_ = 0;
  Buffer<int32_t> slots_;
};

}  // namespace voxhub::gpu
