#pragma once

#include <Eigen/Geometry>
#include <vector>

#include "gpu/tsdf_volume.h"

namespace voxhub::gpu {

// Returns the leaves of a grid that a volume reaches within `wanted`, a box of the grid's indices.
std::vector<LeafKey> LeavesReached(const PlacedVolume& source, const Eigen::Affine3d& index_T_frame,
                                   const Eigen::AlignedBox3d& wanted);

// Gives the voxels that `volume` has never seen the values of a source in its frame. Both have one
// voxel size.
void FillUnseen(Device& device, const PlacedVolume& source, TsdfVolume& volume);

}  // namespace voxhub::gpu
