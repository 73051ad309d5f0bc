// From a lidar's points to voxels.
#pragma once

#include <algorithm>

#include "gpu/grid_launches.h"
#include "gpu/kernels/grid.h"
#include "gpu/kernels/packed_color.h"

namespace voxhub::gpu {

VOXHUB_KERNEL void AddSurfelTo(const GridRef& grid, int slot, Int3 index, const Surfel& surfel) {
  // A camera's farthest readings weigh about as much.
  constexpr float kWeight = 4;
  // The far side of a thin wall needs the voxels beyond.
  constexpr float kDeepestVoxels = 2;
  const float distance = Dot(surfel.normal, ToFloat(index) - surfel.position);
  if (distance < -kDeepestVoxels) return;
  const int address = slot * kLeafVoxels + LeafOffset(index);
  uint32_t& voxel = grid.voxels[address];
  const float total = WeightOf(voxel) + kWeight;
  const float old_distance = DistanceOf(voxel);
  voxel = PackVoxel(old_distance + (distance - old_distance) * kWeight / total, total);
  if (DistanceOf(voxel) < 0) grid.negative_mask[slot] |= NegativeMaskBits(LeafOffset(index));
  if (surfel.packed_color == 0) return;
  const Float3 old_color = ColorOf(grid.colors[address]);
  const float rate = grid.colors[address] == 0 ? 1 : kWeight / total;
  grid.colors[address] = PackColor(old_color + (UnpackRgb(surfel.packed_color) - old_color) * rate);
}

// An element is a leaf. It takes its surfels in their order, so the result is the same each time.
VOXHUB_KERNEL void RunWorkItem(const IntegrateSurfels& k, int index) {
  const Int3 first = FirstVoxel(k.keys[index]);
  const int slot = SlotOf(k.grid, first);
  k.grid.revisions[slot] = k.revision;
  VOXHUB_ROLLED
  for (int i = k.starts[index]; i < k.starts[index + 1]; ++i) {
    const Surfel surfel = k.surfels[k.members[i]];
    const Int3 low = surfel.LowestVoxel();
    const Int3 high = surfel.HighestVoxel();
    VOXHUB_ROLLED
    for (int x = std::max(low.x, first.x); x <= std::min(high.x, first.x + kLeafSide - 1); ++x) {
      VOXHUB_ROLLED
      for (int y = std::max(low.y, first.y); y <= std::min(high.y, first.y + kLeafSide - 1); ++y) {
        VOXHUB_ROLLED
        for (int z = std::max(low.z, first.z); z <= std::min(high.z, first.z + kLeafSide - 1); ++z)
          AddSurfelTo(k.grid, slot, {x, y, z}, surfel);
      }
    }
  }
}

}  // namespace voxhub::gpu
