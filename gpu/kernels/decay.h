// Clears the surfaces that a camera now sees through.
#pragma once

#include <functional>

#include "gpu/grid_launches.h"
#include "gpu/kernels/grid.h"

namespace voxhub::gpu {

// A grid may have put a surface this far in front of its place.
inline constexpr float kDecayMarginVoxels = 1.5f;
// A voxel that is farther in front of a surface is free space already.
inline constexpr float kDecayBandVoxels = 2.5f;
// This is less weight than one reading from halfway through a truncation band has. A surface that
// was seen just a few times thus goes at the first decay, and one that has stood for long outlasts
// several.
inline constexpr float kMinKeptWeight = 16;

VOXHUB_KERNEL bool IsClear(const FreeRangeRef& c, const GridRef& grid, Int3 voxel) {
  const Float3 point = c.camera_T_index * ToFloat(voxel);
  if (point.z <= kMinDepthM) return false;
  const float u = c.camera.fx * point.x / point.z + c.camera.cx + 0.5f;
  const float v = c.camera.fy * point.y / point.z + c.camera.cy + 0.5f;
  return u >= 0 && v >= 0 && u < c.camera.width && v < c.camera.height &&
         point.z + kDecayMarginVoxels * grid.voxel_size_m <
             c.range_m(static_cast<int>(u), static_cast<int>(v));
}

template <>
struct SharedMemory<FindSeenThroughLeaves> {
  static constexpr int kThreads = 64;
};

// A block is a leaf. It tries every fourth voxel, on slanted planes that cross all others.
template <typename Block>
VOXHUB_KERNEL void RunBlock(const FindSeenThroughLeaves& k, int index,
                            SharedMemory<FindSeenThroughLeaves>& /*shared*/, const Block& block) {
  constexpr int kStride = 4;
  const int slot = index + 1;
  if (k.grid.negative_mask[slot] == 0) return;
  const Footprint box =
      NegativeFootprint(k.grid, slot, k.free_range.camera_T_index, k.free_range.camera);
  const auto reaches_leaf = [&](Int3 p) { return k.free_range.range_m(p.x, p.y) > box.near_m; };
  if (box.empty() || !block.Any(box.Squares(1), reaches_leaf)) return;

  const auto clear_voxels = [&](int sample) {
    const int first = sample * kStride;
    const int offset = first + ((first >> 6) + (first >> 3)) % kStride;
    const bool is_clear = DistanceOf(k.grid.voxels[slot * kLeafVoxels + offset]) < 0 &&
                          IsClear(k.free_range, k.grid, VoxelAt(k.grid.keys[slot], offset));
    return is_clear ? kStride : 0;
  };
  const int count = block.Reduce(kLeafVoxels / kStride, clear_voxels, std::plus<int>());
  if (count == 0) return;
  block.ForEach(1, [&](int /*thread*/) {
    Append(k.slots, slot);
    AtomicAdd(k.voxel_count[0], count);
  });
}

// An element is a voxel.
VOXHUB_KERNEL void RunWorkItem(const DecayVoxels& k, int index) {
  const int slot = k.leaves.slots[index / kLeafVoxels];
  const int offset = index % kLeafVoxels;
  uint32_t& voxel = k.grid.voxels[slot * kLeafVoxels + offset];
  if (voxel == 0 || DistanceOf(voxel) > kDecayBandVoxels) return;
  if (k.free_range.range_m.width > 0 &&
      !IsClear(k.free_range, k.grid, VoxelAt(k.grid.keys[slot], offset)))
    return;
  AtomicRaise(k.grid.revisions[slot], k.revision);
  const float weight = WeightOf(voxel) * k.kept_share;
  voxel = weight < kMinKeptWeight ? 0 : PackVoxel(DistanceOf(voxel), weight);
  if (voxel == 0) k.grid.colors[slot * kLeafVoxels + offset] = 0;
}

}  // namespace voxhub::gpu
