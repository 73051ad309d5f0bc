#pragma once

#include <cstdint>
#include <vector>

#include "gpu/grid_layout.h"

namespace voxhub::gpu {

// The content of a grid in host memory, on its way to or from the store.
struct HostGrid {
  bool operator==(const HostGrid&) const = default;

  float voxel_size_m = 0;
  std::vector<LeafKey> leaves;
  // kLeafVoxels words for each leaf.
  std::vector<uint32_t> voxels;
  std::vector<uint32_t> colors;
};

}  // namespace voxhub::gpu
