#pragma once

#include <Eigen/Geometry>
#include <span>

#include "gpu/device.h"
#include "gpu/mesh.h"
#include "gpu/volume.h"

namespace voxhub::gpu {

// One surface for all `volumes`, in the frame that they are placed in. Volumes of one voxel size
// are averaged where they overlap, and coarser ones fill in only what finer ones lack. It has the
// triangles whose first vertex is in `region`.
Mesh FusedSurface(Device& device, std::span<const PlacedVolume> volumes,
                  const Eigen::AlignedBox3d& region);

}  // namespace voxhub::gpu
