// From one grid to another.
#pragma once

#include "gpu/grid_launches.h"
#include "gpu/kernels/grid.h"

namespace voxhub::gpu {

template <>
struct SharedMemory<CopyChangedLeaves> {
  static constexpr int kThreads = 128;
};

// A block is a leaf.
template <typename Block>
VOXHUB_KERNEL void RunBlock(const CopyChangedLeaves& k, int index,
                            SharedMemory<CopyChangedLeaves>& /*shared*/, const Block& block) {
  const int slot = index + 1;
  if (k.from.revisions[slot] <= k.after_revision) return;
  const auto copy = [&block, slot](DevicePtr<uint32_t> to, DevicePtr<uint32_t> from) {
    uint32_t* const __restrict to_leaf = &to[slot * kLeafVoxels];
    const uint32_t* const __restrict from_leaf = &from[slot * kLeafVoxels];
    block.ForEach(kLeafVoxels, [=](int offset) { to_leaf[offset] = from_leaf[offset]; });
  };
  copy(k.to.voxels, k.from.voxels);
  copy(k.to.colors, k.from.colors);
  block.ForEach(1, [&](int /*thread*/) {
    k.to.revisions[slot] = k.from.revisions[slot];
    k.to.negative_mask[slot] = k.from.negative_mask[slot];
  });
}

// An element is a voxel of `to`. It takes the trilinear value of the corners that were seen.
VOXHUB_KERNEL void RunWorkItem(const MergeVoxels& k, int index) {
  const int slot = k.slots[index / kLeafVoxels];
  const int offset = index % kLeafVoxels;
  const Float3 point =
      k.from.index_T_other * (ToFloat(VoxelAt(k.to.keys[slot], offset)) + ToFloat(k.shift));
  if (!InsideGrid(point) || (k.fills_only && k.to.voxels[slot * kLeafVoxels + offset] != 0)) return;
  // Most voxels end here.
  if (k.from.grid.voxels[AddressOf(k.from.grid, Nearest(point))] == 0) return;
  const Int3 cell = Truncate(point);
  const int first = AddressOf(k.from.grid, cell);
  const bool in_one_leaf = (cell.x & 7) != 7 && (cell.y & 7) != 7 && (cell.z & 7) != 7;
  float seen = 0;
  float colored = 0;
  float distance = 0;
  float weight = 0;
  Float3 color;
  for (int corner = 0; corner < 8; ++corner) {
    const float share = CornerShare(point - ToFloat(cell), corner);
    if (share == 0) continue;
    const int address = in_one_leaf ? first + LeafOffset(CornerOf({}, corner))
                                    : AddressOf(k.from.grid, CornerOf(cell, corner));
    const uint32_t voxel = k.from.grid.voxels[address];
    if (voxel == 0) continue;
    seen += share;
    distance += share * DistanceOf(voxel);
    weight += share * WeightOf(voxel);
    if (k.from.grid.colors[address] == 0) continue;
    colored += share;
    color = color + ColorOf(k.from.grid.colors[address]) * share;
  }
  if (seen < 0.5f) return;

  uint32_t& to_voxel = k.to.voxels[slot * kLeafVoxels + offset];
  uint32_t& to_color = k.to.colors[slot * kLeafVoxels + offset];
  const float total = WeightOf(to_voxel) + weight;
  const float rate = weight / total;
  const float old_distance = DistanceOf(to_voxel);
  to_voxel = PackVoxel(old_distance + (distance / seen - old_distance) * rate, total + 0.5f);
  if (DistanceOf(to_voxel) < 0) AtomicSetBits(k.to.negative_mask[slot], NegativeMaskBits(offset));
  if (colored == 0) return;
  const Float3 old_color = ColorOf(to_color);
  to_color =
      PackColor(old_color + (color * (1 / colored) - old_color) * (to_color == 0 ? 1 : rate));
}

}  // namespace voxhub::gpu
