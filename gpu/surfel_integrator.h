#pragma once

#include <span>

#include "gpu/buffer.h"
#include "gpu/tsdf_volume.h"

namespace voxhub::gpu {

// This class adds oriented points to volumes. It needs no image, and so no regular pattern of
// beams. It holds only scratch memory.
class SurfelIntegrator {
 public:
  // Those outside the grid are left out.
  void Integrate(Device& device, std::span<const Surfel> surfels, TsdfVolume& volume);

 private:
  Buffer<Surfel> surfels_;
  Buffer<LeafKey> keys_;
  Buffer<int32_t> starts_;
  Buffer<int32_t> members_;
};

}  // namespace voxhub::gpu
