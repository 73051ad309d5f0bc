// From a frame to voxels: allocation, then fusion.
#pragma once

#include <algorithm>
#include <functional>

#include "gpu/grid_launches.h"
#include "gpu/image_launches.h"
#include "gpu/kernels/grid.h"
#include "gpu/kernels/packed_color.h"

namespace voxhub::gpu {

// A reading weighs 1 / depth^2, scaled so that the farthest one of a band still has a few units,
// and capped so that a camera held against a wall does not wipe out all else.
inline constexpr float kWeightAtFarEnd = 6;
inline constexpr float kMaxReadingWeight = 255;
// Colour follows changes of exposure, and its ten bits would stall at a slower rate.
inline constexpr float kMinColorRate = 1.0f / 32;

// Colour is read only beside the surface, so only this share of the band gets it.
inline constexpr float kPaintedShare = 0.6f;
// No incidence angle or noise makes the truncation band reach farther behind a reading.
inline constexpr float kDeepestBandVoxels =
    std::max(kMinTruncationVoxels / kMinIncidence, kMaxTruncationVoxels);

VOXHUB_KERNEL float TruncationVoxels(const DepthNoise& noise, float depth_m, float incidence,
                                     float voxels_per_m) {
  return std::clamp(kTruncationSigmas * voxels_per_m * noise.SigmaM(depth_m) * incidence,
                    +kMinTruncationVoxels, +kMaxTruncationVoxels);
}

// An element is a block.
VOXHUB_KERNEL void RunWorkItem(const FindFarthest& k, int index) {
  const int left = index % k.out.width * k.kBlockSide;
  const int top = index / k.out.width * k.kBlockSide;
  float farthest_m = 0;
  for (int y = top; y < std::min(top + k.kBlockSide, k.readings.height); ++y) {
    for (int x = left; x < std::min(left + k.kBlockSide, k.readings.width); ++x) {
      const float z = ReadingDepthM(k.readings(x, y));
      if (z <= 0) continue;
      const float incidence = ReadingIncidence(k.readings(x, y));
      const float reach_voxels =
          TruncationVoxels(k.noise, z, incidence, 1 / k.voxel_size_m) / incidence;
      farthest_m = std::max(farthest_m, z + reach_voxels * k.voxel_size_m);
    }
  }
  k.out(left / k.kBlockSide, top / k.kBlockSide) = farthest_m;
}

// An element is a pixel of a pyramid level whose pixels are smaller than a leaf.
VOXHUB_KERNEL void RunWorkItem(const FindMissingLeaves& k, int index) {
  const int x = index % k.depth.width;
  const int y = index / k.depth.width;
  const float z = k.depth(x, y);
  if (z <= k.band.near_m || z > k.band.far_m) return;
  const float incidence = ReadingIncidence(k.incidence(x, y));
  const float reach_voxels =
      TruncationVoxels(k.noise, z, incidence, 1 / k.grid.voxel_size_m) / incidence;
  const int steps = std::min(static_cast<int>(reach_voxels / 2) + 1, k.kMaxLeavesPerPixel - 1);
  const Float3 ray = k.index_T_camera.Linear(k.camera.Ray(x, y));
  const float reach_m = reach_voxels * k.grid.voxel_size_m;
  const Float3 step = ray * (2 * reach_m / steps);

  Float3 point = k.index_T_camera.translation + ray * (z - reach_m);
  LeafKey listed{};
  for (int i = 0; i <= steps; ++i, point = point + step) {
    if (!InsideGrid(point)) continue;
    const Int3 voxel = Nearest(point);
    if (SlotOf(k.grid, voxel) != 0 || KeyOf(voxel) == listed) continue;
    listed = KeyOf(voxel);
    Append(k.missing, listed);
  }
}

VOXHUB_KERNEL void RunWorkItem(const WriteTableEntries& k, int index) {
  k.table[k.entries[index].offset] = k.entries[index].value;
}

VOXHUB_KERNEL bool MayChange(const SelectLeaves& k, int slot) {
  const LeafKey key = k.grid.keys[slot];
  const Footprint leaf =
      FootprintOf(FirstVoxel(key), VoxelAt(key, kLeafVoxels - 1), k.camera_T_index, k.camera);
  if (leaf.empty()) return false;
  // A leaf is hidden if its nearest voxel is behind the bands of all the readings in front of it.
  const float wider_band_m = kDeepestBandVoxels * (k.grid.voxel_size_m - k.farthest_voxel_size_m);
  const float limit_m = std::max(leaf.near_m - wider_band_m, 0.0f);
  for (int y = leaf.top / FindFarthest::kBlockSide; y <= leaf.bottom / FindFarthest::kBlockSide;
       ++y) {
    for (int x = leaf.left / FindFarthest::kBlockSide; x <= leaf.right / FindFarthest::kBlockSide;
         ++x) {
      if (k.farthest(x, y) > limit_m) return true;
    }
  }
  return false;
}

// An element is a leaf.
VOXHUB_KERNEL void RunWorkItem(const SelectLeaves& k, int index) {
  if (MayChange(k, index + 1)) Append(k.slots, index + 1);
}

// Returns the weight of the frame at a leaf's place in the image.
VOXHUB_KERNEL float PlaceWeight(const IntegrateVoxels& k, LeafKey key) {
  constexpr float kMinShare = 0.4f;
  const Float3 centre =
      k.camera_T_index * (ToFloat(FirstVoxel(key)) + Float3{1, 1, 1} * (kLeafSide / 2.0f));
  const float squared_slope =
      (centre.x * centre.x + centre.y * centre.y) / std::max(centre.z * centre.z, 1e-4f);
  return k.frame_weight * std::max(1 - k.radial_falloff * squared_slope, +kMinShare);
}

// An element is a voxel.
VOXHUB_KERNEL void RunWorkItem(const IntegrateVoxels& k, int index) {
  const int slot = k.leaves.slots[index / kLeafVoxels];
  const int offset = index % kLeafVoxels;
  const Float3 point = k.camera_T_index * ToFloat(VoxelAt(k.grid.keys[slot], offset));
  if (point.z <= kMinDepthM) return;
  const float u = k.camera.fx * point.x / point.z + k.camera.cx + 0.5f;
  const float v = k.camera.fy * point.y / point.z + k.camera.cy + 0.5f;
  if (!(u >= 0 && v >= 0 && u < k.camera.width && v < k.camera.height)) return;
  const uint32_t reading = k.readings(static_cast<int>(u), static_cast<int>(v));
  const float z = ReadingDepthM(reading);
  if (z <= 0) return;

  const float incidence = ReadingIncidence(reading);
  const float voxels_per_m = 1 / k.grid.voxel_size_m;
  const float distance = (z - point.z) * incidence * voxels_per_m;
  const float truncation = TruncationVoxels(k.noise, z, incidence, voxels_per_m);
  // A reading beyond the band is too rough to place a surface, but it still shows free space.
  if (distance <= (z > k.band.far_m ? truncation : -truncation)) return;

  uint32_t& voxel = k.grid.voxels[slot * kLeafVoxels + offset];
  uint32_t& color = k.grid.colors[slot * kLeafVoxels + offset];
  AtomicRaise(k.grid.revisions[slot], k.revision);
  if (z <= k.band.near_m) {  // A finer level has this now.
    voxel = color = 0;
    return;
  }

  // Far behind the surface is a guess, and fades out. So is what a ray that grazes a round thing
  // says of the space beside it.
  const float fade = std::min(2 + 2 * distance / truncation, 1.0f);
  const float by_depth = kWeightAtFarEnd * k.band.far_m * k.band.far_m / (z * z);
  const float by_place = PlaceWeight(k, k.grid.keys[slot]);
  const auto weight = static_cast<float>(static_cast<int>(std::min(by_depth, +kMaxReadingWeight) *
                                                          by_place * incidence * incidence * fade *
                                                          ReadingStaticProbability(reading)) +
                                         1);
  const float total = WeightOf(voxel) + weight;
  const float rate = weight / total;
  const float old_distance = DistanceOf(voxel);
  voxel = PackVoxel(old_distance + (std::min(distance, truncation) - old_distance) * rate, total);
  if (DistanceOf(voxel) < 0) AtomicSetBits(k.grid.negative_mask[slot], NegativeMaskBits(offset));

  if (fabsf(distance) >= kPaintedShare * truncation) return;
  const uint32_t packed_color = k.packed_colors(static_cast<int>(u), static_cast<int>(v));
  if (packed_color == 0) return;
  const Float3 old_color = ColorOf(color);
  const float color_rate = color == 0 ? 1 : std::max(rate, +kMinColorRate);
  color = PackColor(old_color + (UnpackRgb(packed_color) - old_color) * color_rate);
}

template <>
struct SharedMemory<FindNegativeMasks> {
  static constexpr int kThreads = 128;
};

// A block is a leaf.
template <typename Block>
VOXHUB_KERNEL void RunBlock(const FindNegativeMasks& k, int index,
                            SharedMemory<FindNegativeMasks>& /*shared*/, const Block& block) {
  const int slot = k.leaves.slots[index];
  const auto bits_of = [&](int offset) {
    const bool is_negative = DistanceOf(k.grid.voxels[slot * kLeafVoxels + offset]) < 0;
    return is_negative ? NegativeMaskBits(offset) : 0;
  };
  const uint32_t mask = block.Reduce(kLeafVoxels, bits_of, std::bit_or<uint32_t>());
  block.ForEach(1, [&](int /*thread*/) { k.grid.negative_mask[slot] = mask; });
}

}  // namespace voxhub::gpu
