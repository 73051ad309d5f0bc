// Reading a grid, and finding its leaves in an image.
#pragma once

#include <algorithm>
#include <cstdint>

#include "gpu/camera.h"
#include "gpu/grid_layout.h"
#include "gpu/kernels/access.h"
#include "gpu/kernels/bits.h"
#include "gpu/kernels/block.h"

namespace voxhub::gpu {

VOXHUB_KERNEL int SlotOf(const GridRef& grid, Int3 voxel) {
  return grid.nodes[grid.top[TopOffset(voxel)] * kNodeEntries + NodeOffset(voxel)];
}

// Where a voxel is in `voxels` and `colors`.
VOXHUB_KERNEL int AddressOf(const GridRef& grid, Int3 voxel) {
  return SlotOf(grid, voxel) * kLeafVoxels + LeafOffset(voxel);
}

VOXHUB_KERNEL Int3 Nearest(Float3 index) { return Truncate(index + Float3{0.5f, 0.5f, 0.5f}); }

VOXHUB_KERNEL Int3 CornerOf(Int3 cell, int corner) {
  return {cell.x + (corner & 1), cell.y + (corner >> 1 & 1), cell.z + (corner >> 2)};
}

// The share of a corner in the trilinear value at `fraction` of its cell.
VOXHUB_KERNEL float CornerShare(Float3 fraction, int corner) {
  return ((corner & 1) != 0 ? fraction.x : 1 - fraction.x) *
         ((corner & 2) != 0 ? fraction.y : 1 - fraction.y) *
         ((corner & 4) != 0 ? fraction.z : 1 - fraction.z);
}

// Pixels and depths that hold a box, all inclusive.
struct Footprint {
  VOXHUB_KERNEL bool empty() const { return left > right || top > bottom; }
  // Returns the squares of `side` pixels that it touches.
  VOXHUB_KERNEL IndexBox Squares(int side) const {
    return {{left / side, top / side, 0}, {right / side, bottom / side, 0}};
  }
  int left = 0;
  int top = 0;
  int right = -1;
  int bottom = -1;
  float near_m = 0;
  float far_m = 0;
};

// Of the voxels from `first_voxel` to `last_voxel`.
VOXHUB_KERNEL Footprint FootprintOf(Int3 first_voxel, Int3 last_voxel,
                                    const Transform& camera_T_index, const Camera& camera) {
  const Float3 extent = (ToFloat(last_voxel) - ToFloat(first_voxel) + Float3{1, 1, 1}) * 0.5f;
  const auto reach = [extent](Float3 row) {
    return Dot(extent, {fabsf(row.x), fabsf(row.y), fabsf(row.z)});
  };
  const Float3 centre = camera_T_index * ((ToFloat(first_voxel) + ToFloat(last_voxel)) * 0.5f);
  const Float3 half = {reach(camera_T_index.x), reach(camera_T_index.y), reach(camera_T_index.z)};
  const Float3 low = centre - half;
  const Float3 high = centre + half;
  if (high.z <= kMinDepthM) return {};

  const float near_m = std::max(low.z, +kMinDepthM);
  const float a = 1 / near_m;
  const float b = 1 / high.z;
  // Clamped to one pixel outside, where a box that is out of view ends up empty.
  const auto first = [](float pixel, int side) {
    return static_cast<int>(std::clamp(pixel + 0.5f, 0.0f, static_cast<float>(side)));
  };
  const auto last = [](float pixel, int side) {
    return static_cast<int>(std::clamp(pixel + 1.5f, 0.0f, static_cast<float>(side))) - 1;
  };
  return {first(camera.cx + camera.fx * std::min(low.x * a, low.x * b), camera.width),
          first(camera.cy + camera.fy * std::min(low.y * a, low.y * b), camera.height),
          last(camera.cx + camera.fx * std::max(high.x * a, high.x * b), camera.width),
          last(camera.cy + camera.fy * std::max(high.y * a, high.y * b), camera.height),
          near_m,
          high.z};
}

// Of the voxels of a leaf that are behind a surface. It must have some.
VOXHUB_KERNEL Footprint NegativeFootprint(const GridRef& grid, int slot,
                                          const Transform& camera_T_index, const Camera& camera) {
  const uint32_t negative_mask = grid.negative_mask[slot];
  const Int3 corner = FirstVoxel(grid.keys[slot]);
  const Int3 planes = {static_cast<int>(negative_mask & 255),
                       static_cast<int>(negative_mask >> 8 & 255),
                       static_cast<int>(negative_mask >> 16)};
  return FootprintOf({corner.x + LowestBit(planes.x), corner.y + LowestBit(planes.y),
                      corner.z + LowestBit(planes.z)},
                     {corner.x + HighestBit(planes.x), corner.y + HighestBit(planes.y),
                      corner.z + HighestBit(planes.z)},
                     camera_T_index, camera);
}

}  // namespace voxhub::gpu
