#pragma once

#include <Eigen/Geometry>
#include <span>
#include <vector>

#include "gpu/buffer.h"
#include "gpu/tsdf_volume.h"
#include "proto/codecs/image.h"

namespace voxhub::gpu {

// How far a camera has surely seen through space, along the ray of each pixel.
struct Clearance {
  Camera camera;
  Image<float> clear_m;
};

// Wears away the surfaces that are seen to have left. It holds only scratch memory.
class Sweeper {
 public:
  // For the next two calls.
  void Aim(Device& device, const Clearance& clearance);
  // Returns about how many square metres of surface lie within the clearance.
  double Find(Device& device, const Eigen::Isometry3d& volume_T_camera, const Volume& volume);
  // What was found last, in that volume or its copy, keeps this share of its weight.
  void Wear(Device& device, float kept_share, Volume& volume);

  // Takes all surfaces out of some leaves.
  void Empty(Device& device, std::span<const int32_t> slots, Volume& volume);

 private:
  ClearanceRef clearance_;
  DeviceImage<float> clear_m_;
  DeviceList<WornLeaf> worn_;
  std::vector<int32_t> found_;
  Buffer<int32_t> slots_;
};

}  // namespace voxhub::gpu
