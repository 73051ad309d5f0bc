// From voxels to a view.
#pragma once

#include <algorithm>

#include "gpu/grid_launches.h"
#include "gpu/kernels/bits.h"
#include "gpu/kernels/grid.h"
#include "gpu/kernels/packed_color.h"

namespace voxhub::gpu {

// Short enough not to jump the band in front of a surface.
inline constexpr float kBlindStepVoxels = 2;
// A ray starts this far before an occupied block, where it finds the free space that a surface
// needs.
inline constexpr float kRunUpVoxels = 1.5f;
inline constexpr float kMaxNewtonStepVoxels = 1.5f;
// After a longer Newton step the surface is in another cell, and a second step follows.
inline constexpr float kSettledStepVoxels = 0.75f;
// Hits in two grids that are nearer to each other than this are one surface.
inline constexpr float kSameHitVoxels = 4;

template <>
struct SharedMemory<BoundRays> {
  static constexpr int kThreads = 32;
};

// A block is a leaf. One near the camera covers much of the image.
template <typename Block>
VOXHUB_KERNEL void RunBlock(const BoundRays& k, int index, SharedMemory<BoundRays>& /*shared*/,
                            const Block& block) {
  if (k.grid.negative_mask[index + 1] == 0) return;
  const Footprint box = NegativeFootprint(k.grid, index + 1, k.camera_T_index, k.camera);
  if (box.empty()) return;
  const auto slice_at = [&k](float depth_m) {
    const float slice = (depth_m - k.bounds.near_m) / k.bounds.slice_m;
    return static_cast<int>(std::clamp(slice, 0.0f, RayBoundsRef::kSlices - 1.0f));
  };
  const uint64_t bits = (uint64_t{2} << slice_at(box.far_m)) -
                        (uint64_t{1} << slice_at(box.near_m - kRunUpVoxels * k.grid.voxel_size_m));
  block.ForEach(box.Squares(RayBoundsRef::kBlockSide),
                [&](Int3 square) { AtomicSetBits(k.bounds.slices(square.x, square.y), bits); });
}

struct Stretch {
  float near_m = 0;
  float far_m = 0;
};

// Takes the nearest run of slices out of `slices`, which has some.
VOXHUB_KERNEL Stretch TakeStretch(const RayBoundsRef& bounds, uint64_t& slices) {
  const int first = LowestBit(slices);
  const uint64_t rest = slices & (slices + (uint64_t{1} << first));  // The carry clears the run.
  const int last = HighestBit(slices ^ rest);
  slices = rest;
  return {bounds.near_m + first * bounds.slice_m, bounds.near_m + (last + 1) * bounds.slice_m};
}

// In voxel indices, by depth.
struct Ray {
  VOXHUB_KERNEL Float3 At(float depth_m) const { return origin + direction * depth_m; }
  Float3 origin;
  Float3 direction;
  float depth_per_voxel = 0;
};

// Steps from nearest voxel to nearest voxel, which is cheap and good to about half a voxel.
// Returns the depth of the first passage from free space to behind a surface, or 0.
VOXHUB_KERNEL float March(const GridRef& grid, const Ray& ray, float near_m, float far_m) {
  float previous = 0;
  float step = 0;
  for (float z = near_m; z < far_m; z += step) {
    const uint32_t voxel = grid.voxels[AddressOf(grid, Nearest(ray.At(z)))];
    const float distance = DistanceOf(voxel);
    if (voxel != 0 && distance <= 0 && previous > 0) {
      return z + step * distance / (previous - distance);
    }
    previous = distance;
    step = (distance > 0 ? distance + 1 : kBlindStepVoxels) * ray.depth_per_voxel;
  }
  return 0;
}

struct Hit {
  float depth_m = 0;
  uint32_t packed_color = 0;
  float weight = 0;
};

// One Newton step along the ray, on the trilinear distance of the cell at `depth_m`.
VOXHUB_KERNEL Hit Refine(const GridRef& grid, const Ray& ray, float depth_m) {
  const Float3 point = ray.At(depth_m);
  const Int3 cell = Truncate(point);
  const Float3 f = point - ToFloat(cell);
  float d[8];
  Float3 color;
  float colored = 0;
  int weight = 0xffff;
  for (int corner = 0; corner < 8; ++corner) {
    const int address = AddressOf(grid, CornerOf(cell, corner));
    d[corner] = DistanceOf(grid.voxels[address]);
    weight = std::min(weight, WeightOf(grid.voxels[address]));
    color = color + ColorOf(grid.colors[address]) * CornerShare(f, corner);
    if (grid.colors[address] != 0) colored += CornerShare(f, corner);
  }
  // Interpolates one axis after another, and carries the slope along the ray with the value.
  float slope[4];
  for (int i = 0; i < 4; ++i) {
    const float rise = d[2 * i + 1] - d[2 * i];
    slope[i] = rise * ray.direction.x;
    d[i] = d[2 * i] + rise * f.x;
  }
  for (int i = 0; i < 2; ++i) {
    const float rise = d[2 * i + 1] - d[2 * i];
    slope[i] = slope[2 * i] + (slope[2 * i + 1] - slope[2 * i]) * f.y + rise * ray.direction.y;
    d[i] = d[2 * i] + rise * f.y;
  }
  const float descent = -(slope[0] + (slope[1] - slope[0]) * f.z + (d[1] - d[0]) * ray.direction.z);
  if (weight == 0 || descent <= 0) return {};
  const float limit = kMaxNewtonStepVoxels * ray.depth_per_voxel;
  return {depth_m + std::clamp((d[0] + (d[1] - d[0]) * f.z) / descent, -limit, limit),
          colored > 0 ? PackRgbWord(color * (1 / colored)) : 0, static_cast<float>(weight)};
}

// An element is a pixel.
VOXHUB_KERNEL void RunWorkItem(const CastRays& k, int index) {
  constexpr int kSide = RayBoundsRef::kBlockSide;
  const int x = index % k.depth.width;
  const int y = index / k.depth.width;
  uint64_t slices = k.bounds.slices(x / kSide, y / kSide);
  if (slices == 0) return;
  const float known_m = k.depth(x, y);
  const float same_hit_m = kSameHitVoxels * k.grid.voxel_size_m;
  const float limit_m = known_m > 0 ? known_m + 2 * same_hit_m : INFINITY;

  const Float3 direction = k.index_T_camera.Linear(k.camera.Ray(x, y));
  const Ray ray{k.index_T_camera.translation, direction, 1 / Norm(direction)};
  float rough_m = 0;
  while (slices != 0 && rough_m == 0) {
    const Stretch stretch = TakeStretch(k.bounds, slices);
    rough_m = March(k.grid, ray, stretch.near_m, std::min(stretch.far_m, limit_m));
  }
  if (rough_m == 0) return;
  Hit hit = Refine(k.grid, ray, rough_m);
  if (hit.weight > 0 && fabsf(hit.depth_m - rough_m) > kSettledStepVoxels * ray.depth_per_voxel) {
    hit = Refine(k.grid, ray, hit.depth_m);
  }
  if (hit.weight == 0 || (known_m > 0 && hit.depth_m > known_m + same_hit_m)) return;

  const float mine = hit.weight * k.confidence_per_weight;
  const float theirs = known_m > 0 && hit.depth_m > known_m - same_hit_m ? k.confidence(x, y) : 0;
  k.depth(x, y) = hit.depth_m + (known_m - hit.depth_m) * theirs / (mine + theirs);
  k.confidence(x, y) = mine + theirs;
  if (mine > theirs) k.packed_colors(x, y) = hit.packed_color;
}

}  // namespace voxhub::gpu
