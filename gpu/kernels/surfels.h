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
  if (DistanceOf(voxel) < 0)
    AtomicSetBits(grid.negative_mask[slot], NegativeMaskBits(LeafOffset(index)));
  if (surfel.packed_color == 0) return;
  const Float3 old_color = ColorOf(grid.colors[address]);
  const float rate = grid.colors[address] == 0 ? 1 : kWeight / total;
  grid.colors[address] = PackColor(old_color + (UnpackRgb(surfel.packed_color) - old_color) * rate);
}

template <>
struct SharedMemory<IntegrateSurfels> {
  static constexpr int kThreads = 32;  // A surfel changes 24 voxels.
};

// A block is a leaf. It takes its surfels in their order, so the result is the same each time.
template <typename Block>
VOXHUB_KERNEL void RunBlock(const IntegrateSurfels& k, int index,
                            SharedMemory<IntegrateSurfels>& /*shared*/, const Block& block) {
  const Int3 first = FirstVoxel(k.keys[index]);
  const Int3 last = VoxelAt(k.keys[index], kLeafVoxels - 1);
  const int slot = SlotOf(k.grid, first);
  block.ForEach(1, [&](int /*thread*/) { k.grid.revisions[slot] = k.revision; });
  VOXHUB_ROLLED
  for (int i = k.starts[index]; i < k.starts[index + 1]; ++i) {
    const Surfel surfel = k.surfels[k.members[i]];
    const Int3 low = surfel.LowestVoxel();
    const Int3 high = surfel.HighestVoxel();
    const IndexBox reached = {
        {std::max(low.x, first.x), std::max(low.y, first.y), std::max(low.z, first.z)},
        {std::min(high.x, last.x), std::min(high.y, last.y), std::min(high.z, last.z)}};
    block.ForEach(reached, [&](Int3 voxel) { AddSurfelTo(k.grid, slot, voxel, surfel); });
  }
}

}  // namespace voxhub::gpu
