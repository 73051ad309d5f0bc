#pragma once

#include <cstdint>
#include <unordered_map>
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

// Finds voxels by their indices.
class HostGridReader {
 public:
  explicit HostGridReader(const HostGrid& grid) {
    for (size_t i = 0; i < grid.leaves.size(); ++i)
      leaves_[grid.leaves[i]] = &grid.voxels[i * kLeafVoxels];
  }

  // The voxels of the leaf that has this one, or null.
  const uint32_t* LeafAt(Int3 voxel) const {
    const auto found = leaves_.find(KeyOf(voxel));
    return found == leaves_.end() ? nullptr : found->second;
  }

 private:
  std::unordered_map<LeafKey, const uint32_t*> leaves_;
};

}  // namespace voxhub::gpu
