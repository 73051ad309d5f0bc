#pragma once

#include <Eigen/Core>
#include <map>
#include <span>
#include <vector>
#include "gpu/host_grid.h"
#include "server/map/layers/cells.h"

namespace voxhub {

// The surface within one cell, taken as flat and as wide as the cell.
struct Surfel {
  Eigen::Vector3f centre;
  Eigen::Vector3f normal;  // Towards free space. Zero for a sheet that was seen from both sides.
  // The logarithm to base 2 of the inverse of its variance, but for a constant.
  int confidence = 0;
};

// At most one for each cell.
using Surfels = std::map<BlockIndex, std::vector<Surfel>>;

// `levels` are those of a submap, finest first. In each cell the finest that has a surface counts.
// With `fills_voxels`, a level whose voxels are wider than the cells leaves no gaps between
// surfels.
Surfels FindSurfels(std::span<const gpu::HostGrid> levels, double cell_m,
                    bool fills_voxels = false);

size_t BytesOf(const Surfels& surfels);

}  // namespace voxhub
