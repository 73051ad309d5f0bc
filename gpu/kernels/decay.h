// Clears the surfaces that a camera now sees through.
#pragma once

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

VOXHUB_KERNEL bool MayBeClear(const FreeRangeRef& c, const Footprint& box) {
  for (int y = box.top; y <= box.bottom; ++y) {
    for (int x = box.left; x <= box.right; ++x) {
      if (c.range_m(x, y) > box.near_m) return true;
    }
  }
  return false;
}

// An element is a leaf. It tries every fourth voxel, on slanted planes that cross all others.
VOXHUB_KERNEL void RunWorkItem(const FindSeenThroughLeaves& k, int index) {
  constexpr int kStride = 4;
  const int slot = index + 1;
  if (k.grid.negative_mask[slot] == 0 ||
      !MayBeClear(k.free_range, NegativeFootprint(k.grid, slot, k.free_range.camera_T_index,
                                                  k.free_range.camera)))
    return;
  int count = 0;
  VOXHUB_ROLLED
  for (int first = 0; first < kLeafVoxels; first += kStride) {
    const int offset = first + ((first >> 6) + (first >> 3)) % kStride;
    if (DistanceOf(k.grid.voxels[slot * kLeafVoxels + offset]) < 0 &&
        IsClear(k.free_range, k.grid, VoxelAt(k.grid.keys[slot], offset)))
      count += kStride;
  }
  if (count > 0) Append(k.seen_through, {slot, count});
}

// An element is a voxel.
VOXHUB_KERNEL void RunWorkItem(const DecayVoxels& k, int index) {
  const int slot = k.slots[index / kLeafVoxels];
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
