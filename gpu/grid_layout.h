// The one format of a sparse signed distance grid. It is an OpenVDB 5-4-3 tree made flat: a top
// table of 32^3 entries names a node of 16^3 entries, which names a leaf of 8^3 voxels. Node 0 and
// leaf 0 are empty and stand for all that is missing, so a look-up is two loads and no branch.
#pragma once

#include <cstdint>

#include "gpu/device_ptr.h"
#include "gpu/sensor_model.h"
#include "gpu/vector_math.h"

namespace voxhub::gpu {

inline constexpr int kLeafSide = 8;
inline constexpr int kLeafVoxels = 512;
inline constexpr int kNodeEntries = 4096;
inline constexpr int kTopEntries = 32768;

// Indices run from 0 to 4095. The centre of voxel `i` lies at (i - kGridCentre) * voxel size.
inline constexpr int kGridSide = 4096;
inline constexpr int kGridCentre = kGridSide / 2;

// An index outside the grid wraps around, so a look-up never leaves the tables.
VOXHUB_PORTABLE int TopOffset(Int3 i) {
  return ((i.x >> 7 & 31) << 10) | ((i.y >> 7 & 31) << 5) | (i.z >> 7 & 31);
}
VOXHUB_PORTABLE int NodeOffset(Int3 i) {
  return ((i.x >> 3 & 15) << 8) | ((i.y >> 3 & 15) << 4) | (i.z >> 3 & 15);
}
VOXHUB_PORTABLE int LeafOffset(Int3 i) { return ((i.x & 7) << 6) | ((i.y & 7) << 3) | (i.z & 7); }

// Whether a voxel may be allocated. A rim of one leaf stays empty, so that no cell wraps around.
VOXHUB_PORTABLE bool InsideGrid(Float3 i) {
  constexpr float kLimit = kGridCentre - kLeafSide;
  return fabsf(i.x - kGridCentre) < kLimit && fabsf(i.y - kGridCentre) < kLimit &&
         fabsf(i.z - kGridCentre) < kLimit;
}

// The place of a leaf in its grid.
enum class LeafKey : uint32_t {};

VOXHUB_PORTABLE LeafKey KeyOf(Int3 i) {
  return static_cast<LeafKey>((i.x >> 3) << 18 | (i.y >> 3) << 9 | i.z >> 3);
}
VOXHUB_PORTABLE Int3 FirstVoxel(LeafKey key) {
  const auto bits = static_cast<int>(key);
  return {(bits >> 18) * kLeafSide, (bits >> 9 & 511) * kLeafSide, (bits & 511) * kLeafSide};
}
VOXHUB_PORTABLE Int3 VoxelAt(LeafKey key, int offset) {
  const Int3 first = FirstVoxel(key);
  return {first.x + (offset >> 6), first.y + (offset >> 3 & 7), first.z + (offset & 7)};
}

// A voxel is one word: a signed distance above, positive in free space, and a weight below.
// The word 0 is a voxel that was never seen.
inline constexpr float kDistanceUnitsPerVoxel = 4000;
static_assert(kMaxTruncationVoxels * kDistanceUnitsPerVoxel <= INT16_MAX);
// Past this weight the average starts to forget, after some hundreds of near frames.
inline constexpr float kMaxWeight = 8192;

VOXHUB_PORTABLE int WeightOf(uint32_t voxel) { return static_cast<int>(voxel & 0xffff); }
// In voxels.
VOXHUB_PORTABLE float DistanceOf(uint32_t voxel) {
  return static_cast<float>(static_cast<int32_t>(voxel) >> 16) * (1 / kDistanceUnitsPerVoxel);
}
VOXHUB_PORTABLE uint32_t PackVoxel(float distance_voxels, float weight) {
  const float units = distance_voxels * kDistanceUnitsPerVoxel;
  const auto rounded = static_cast<uint32_t>(static_cast<int>(units + copysignf(0.5f, units)));
  return rounded << 16 | static_cast<uint32_t>(weight < kMaxWeight ? weight : kMaxWeight);
}

// A voxel's colour is one word with ten bits for each of red (lowest), green and blue, so that a
// slow average still moves, and a bit that tells black from no colour. Channels run from 0 to 255.
inline constexpr uint32_t kHasColorBit = 1u << 30;

VOXHUB_PORTABLE Float3 ColorOf(uint32_t word) {
  const auto bits = static_cast<int>(word);
  return ToFloat({bits & 1023, bits >> 10 & 1023, bits >> 20 & 1023}) * 0.25f;
}
VOXHUB_PORTABLE uint32_t PackColor(Float3 rgb) {
  const Int3 c = Truncate(rgb * 4 + Float3{0.5f, 0.5f, 0.5f});
  return kHasColorBit | c.x | c.y << 10 | c.z << 20;
}

// The planes of a leaf that hold a voxel behind a surface: a bit for each x, then each y, then each
// z. No ray can end outside the box that they span.
VOXHUB_PORTABLE uint32_t NegativeMaskBits(int leaf_offset) {
  return 1u << (leaf_offset >> 6) | 1u << (8 + (leaf_offset >> 3 & 7)) |
         1u << (16 + (leaf_offset & 7));
}

struct GridRef {
  DevicePtr<int32_t> top;
  DevicePtr<int32_t> nodes;
  // By slot. A leaf's voxels start at slot * kLeafVoxels.
  DevicePtr<LeafKey> keys;
  DevicePtr<uint32_t> revisions;      // Of the last change to each leaf.
  DevicePtr<uint32_t> negative_mask;  // See NegativeMaskBits.
  DevicePtr<uint32_t> voxels;
  DevicePtr<uint32_t> colors;
  int leaf_count = 0;  // Slots 1 to leaf_count are in use.
  float voxel_size_m = 0;
};

}  // namespace voxhub::gpu
