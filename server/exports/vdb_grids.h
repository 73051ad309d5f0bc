// These functions take a level of a submap to OpenVDB's grids and back. Both have leaves of 8^3
// voxels in the same order, and floats hold every bit of a voxel, so nothing is lost.
#pragma once

#include <openvdb/openvdb.h>

#include <Eigen/Geometry>
#include <span>
#include <string>

#include "gpu/host_grid.h"

namespace voxhub {

// Distances are in metres, weights run from 0 to 1, and so do the channels of colours.
struct VdbLevel {
  openvdb::FloatGrid::Ptr distance;
  // These two may be null.
  openvdb::FloatGrid::Ptr weight;
  openvdb::Vec3SGrid::Ptr color;
};

// A level's grids are named such as "distance" or "color_x4". This returns the end of that.
std::string LevelSuffix(float voxel_m, float finest_voxel_m);

// Index (0, 0, 0) of the result is the origin of the volume.
VdbLevel ToVdb(const gpu::HostGrid& grid, const Eigen::Isometry3d& map_T_volume);
// Takes the leaves with these origins. `centre` is the first voxel of a leaf, and becomes the
// origin.
gpu::HostGrid FromVdb(const VdbLevel& level, std::span<const openvdb::Coord> leaves,
                      const openvdb::Coord& centre, float voxel_m);

}  // namespace voxhub
