#include "storage/grid_codec.h"

#include <tbb/parallel_for.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <climits>
#include <cmath>
#include <cstring>
#include <functional>
#include <utility>

#include "storage/byte_planes.h"
#include "storage/checksum.h"
#include "storage/voxel_rounding.h"

namespace voxhub {
namespace {

using gpu::kLeafSide;
using gpu::kLeafVoxels;

enum Plane { kKeys, kSeen, kWeights, kNear, kFar, kLuma, kChroma, kPlaneCount };
using Planes = std::array<BytePlane, kPlaneCount>;

constexpr int kRows = kLeafVoxels / kLeafSide;
constexpr int kPatches = kLeafVoxels / 8;
// The offsets from a voxel to the next along x, y and z.
constexpr std::array kStrides = {64, 8, 1};

// The 2 x 2 x 2 voxels that share a weight.
int PatchOf(int voxel) { return (voxel >> 3 & 48) | (voxel >> 2 & 12) | (voxel >> 1 & 3); }

// A leaf as it is stored.
struct RoundedLeaf {
  std::array<uint8_t, kRows> seen{};  // A bit for each voxel.
  std::array<int, kPatches> weights{};
  std::array<int8_t, kLeafVoxels> distances{};
  std::array<RoundedColor, kLeafVoxels> colors{};
};

template <typename Visit>
void ForSeenVoxels(const RoundedLeaf& leaf, const Visit& visit) {
  for (int row = 0; row < kRows; ++row) {
    for (unsigned bits = leaf.seen[row]; bits != 0; bits &= bits - 1)
      visit(row * kLeafSide + std::countr_zero(bits));
  }
}

RoundedLeaf Round(const uint32_t* voxels, const uint32_t* colors) {
  RoundedLeaf leaf;
  for (int v = 0; v < kLeafVoxels; ++v)
    leaf.seen[v / kLeafSide] |= static_cast<int>(voxels[v] != 0) << v % kLeafSide;
  std::array<int, kPatches> counts{};
  ForSeenVoxels(leaf, [&](int v) {
    leaf.distances[v] = RoundDistance(voxels[v]);
    leaf.colors[v] = RoundColor(colors[v]);
    leaf.weights[PatchOf(v)] += RoundWeight(voxels[v]);
    ++counts[PatchOf(v)];
  });
  for (int p = 0; p < kPatches; ++p) {
    if (counts[p] > 0) leaf.weights[p] = (leaf.weights[p] + counts[p] / 2) / counts[p];
  }
  return leaf;
}

// Colour is only read where the distance changes sign. Most such places have a voxel that is near
// the surface; at the others, the voxel behind it keeps its colour.
bool KeepsColor(const RoundedLeaf& leaf, int v) {
  if (IsBesideSurface(leaf.distances[v])) return true;
  if (leaf.distances[v] >= 0) return false;
  const auto is_far_in_front = [&leaf](int other) {
    return leaf.distances[other] > 0 && !IsBesideSurface(leaf.distances[other]);
  };
  return std::ranges::any_of(kStrides, [&](int stride) {
    const int place = v / stride % kLeafSide;
    return (place > 0 && is_far_in_front(v - stride)) ||
           (place < kLeafSide - 1 && is_far_in_front(v + stride));
  });
}

// These two walks serve both directions. `code(plane, guess, value)` writes how far a value is from
// its guess, or reads that and sets the value. A guess rests only on what came before.
template <typename Code>
void WalkDistances(RoundedLeaf& leaf, const Code& code) {
  for (int row = 0; row < kRows; ++row) {
    const int before = row % kLeafSide > 0 ? row - 1 : row - kLeafSide;
    code(kSeen, before < 0 ? 0 : leaf.seen[before], leaf.seen[row]);
  }

  // With a rim of zeros before the leaf. No distance is rounded to zero.
  constexpr int kSide = kLeafSide + 1;
  std::array<int16_t, kSide * kSide * kSide> known{};
  std::array<bool, kPatches> weighed{};
  int last_weight = 0;
  int last_distance = 1;

  ForSeenVoxels(leaf, [&](int v) {
    if (const int patch = PatchOf(v); !std::exchange(weighed[patch], true)) {
      code(kWeights, last_weight, leaf.weights[patch]);
      last_weight = leaf.weights[patch];
    }

    int16_t* here =
        &known[((v >> 6) + 1) * kSide * kSide + ((v >> 3 & 7) + 1) * kSide + (v & 7) + 1];
    const int x = here[-kSide * kSide];
    const int y = here[-kSide];
    const int z = here[-1];
    const int xy = here[-kSide * kSide - kSide];
    const int xz = here[-kSide * kSide - 1];
    const int yz = here[-kSide - 1];
    // A distance is linear near a flat surface, so three corners of a square give the fourth. The
    // square that is most nearly level has the least noise from the rounding.
    int guess = z != 0 ? z : y != 0 ? y : x != 0 ? x : last_distance;
    int min_gradient = INT_MAX;
    const auto consider = [&](int a, int b, int corner) {
      const int slope = std::abs(a - corner) + std::abs(b - corner);
      if (a == 0 || b == 0 || corner == 0 || slope >= min_gradient) return;
      min_gradient = slope;
      guess = a + b - corner;
    };
    consider(x, y, xy);
    consider(x, z, xz);
    consider(y, z, yz);
    const int8_t guessed = RoundSteps(guess);
    code(IsFine(guessed) ? kNear : kFar, guessed, leaf.distances[v]);
    last_distance = *here = StepsOf(leaf.distances[v]);
  });
}

template <typename Code>
void Walk(RoundedLeaf& leaf, const Code& code) {
  WalkDistances(leaf, code);
  RoundedColor last_color;
  ForSeenVoxels(leaf, [&](int v) {
    RoundedColor& color = leaf.colors[v];
    if (!KeepsColor(leaf, v)) {
      color = {};
      return;
    }
    // The neighbour across the surface has all but the same colour.
    int most_rise = -1;
    for (const int stride : kStrides) {
      if (v / stride % kLeafSide == 0 || leaf.colors[v - stride].luma == 0) continue;
      const int rise = std::abs(leaf.distances[v - stride] - leaf.distances[v]);
      if (rise > most_rise) last_color = leaf.colors[v - stride];
      most_rise = std::max(most_rise, rise);
    }
    code(kLuma, last_color.luma, color.luma);
    if (color.luma == 0) return;
    code(kChroma, last_color.orange, color.orange);
    code(kChroma, last_color.green, color.green);
    last_color = color;
  });
}

// A level is stored in slabs of so many leaves, which can be decoded side by side.
constexpr size_t kSlabLeaves = 512;

// The leaves in which something was seen, by their keys.
std::vector<size_t> StoredOrder(const gpu::HostGrid& grid) {
  std::vector<size_t> order;
  for (size_t i = 0; i < grid.leaves.size(); ++i) {
    const auto voxels = std::span(grid.voxels).subspan(i * kLeafVoxels, kLeafVoxels);
    if (std::ranges::any_of(voxels, std::identity())) order.push_back(i);
  }
  std::ranges::sort(order, {}, [&grid](size_t i) { return grid.leaves[i]; });
  return order;
}

std::string EncodeSlab(const gpu::HostGrid& grid, std::span<const size_t> order) {
  Planes planes;
  uint32_t last_key = 0;
  for (const size_t i : order) {
    const auto key = static_cast<uint32_t>(grid.leaves[i]);
    planes[kKeys].PutWhole(key - std::exchange(last_key, key));
    RoundedLeaf leaf = Round(&grid.voxels[i * kLeafVoxels], &grid.colors[i * kLeafVoxels]);
    Walk(leaf, [&planes](Plane plane, int guess, int value) { planes[plane].Put(value - guess); });
  }
  return PackPlanes(planes);
}

struct Slab {
  absl::string_view bytes;
  size_t level = 0;
  size_t first_leaf = 0;
  size_t leaf_count = 0;
};

// Into its place in the grid. Returns whether it was sound.
bool DecodeSlab(const Slab& slab, gpu::HostGrid& grid) {
  Planes planes;
  if (!UnpackPlanes(slab.bytes, planes)) return false;
  uint64_t key = 0;
  for (size_t i = slab.first_leaf; i < slab.first_leaf + slab.leaf_count; ++i) {
    const auto step = planes[kKeys].TakeWhole<uint32_t>();
    key += step;
    const auto leaf_key = static_cast<gpu::LeafKey>(key);
    if (key > INT32_MAX ||
        !gpu::InsideGrid(gpu::ToFloat(gpu::FirstVoxel(leaf_key)) + gpu::Float3{1, 1, 1}))
      return false;
    grid.leaves[i] = leaf_key;
    RoundedLeaf leaf;
    Walk(leaf, [&planes]<typename T>(Plane plane, int guess, T& value) {
      value = static_cast<T>(static_cast<int8_t>(guess + planes[plane].Take()));
    });
    ForSeenVoxels(leaf, [&](int v) {
      grid.voxels[i * kLeafVoxels + v] = VoxelWord(leaf.distances[v], leaf.weights[PatchOf(v)]);
      grid.colors[i * kLeafVoxels + v] = ColorWord(leaf.colors[v]);
    });
  }
  return std::ranges::all_of(planes, &BytePlane::spent);
}

// Of any level of any map. With others, positions would overflow.
bool IsVoxelSize(float size_m) { return size_m >= 0.001f && size_m <= 100; }

}  // namespace

std::string EncodeGrids(std::span<const gpu::HostGrid> levels) {
  BytePlane file;
  for (const gpu::HostGrid& level : levels) {
    const std::vector<size_t> order = StoredOrder(level);
    file.PutWhole(level.voxel_size_m);
    file.PutWhole(static_cast<uint32_t>(order.size()));
    for (size_t first = 0; first < order.size(); first += kSlabLeaves) {
      const std::string slab = EncodeSlab(
          level, std::span(order).subspan(first, std::min(kSlabLeaves, order.size() - first)));
      file.PutWhole(static_cast<uint32_t>(slab.size()));
      file.bytes() += slab;
    }
  }
  return std::move(file.bytes());
}

absl::StatusOr<std::vector<gpu::HostGrid>> DecodeGrids(absl::string_view bytes) {
  // Far more than a robot puts into a submap. It bounds what a few bytes can make us allocate.
  constexpr size_t kMaxLeaves = 400'000;
  const auto take = [&bytes](auto& number) {
    if (bytes.size() < sizeof(number)) return false;
    std::memcpy(&number, bytes.data(), sizeof(number));
    bytes.remove_prefix(sizeof(number));
    return true;
  };
  std::vector<gpu::HostGrid> levels;
  std::vector<Slab> slabs;
  for (size_t all_leaves = 0; !bytes.empty();) {
    gpu::HostGrid& grid = levels.emplace_back();
    uint32_t count = 0;
    if (!take(grid.voxel_size_m) || !take(count) || !IsVoxelSize(grid.voxel_size_m) ||
        (all_leaves += count) > kMaxLeaves)
      return Damaged("grid");
    for (size_t first = 0; first < count; first += kSlabLeaves) {
      uint32_t size = 0;
      if (!take(size) || size > bytes.size()) return Damaged("grid");
      slabs.push_back(
          {bytes.substr(0, size), levels.size() - 1, first, std::min(kSlabLeaves, count - first)});
      bytes.remove_prefix(size);
    }
    grid.leaves.resize(count);
    grid.voxels.resize(size_t{count} * kLeafVoxels);
    grid.colors.resize(size_t{count} * kLeafVoxels);
  }
  std::atomic<bool> sound = true;
  tbb::parallel_for(size_t{0}, slabs.size(), [&](size_t i) {
    if (!DecodeSlab(slabs[i], levels[slabs[i].level])) sound = false;
  });
  const auto keys_rise = [](const gpu::HostGrid& grid) {
    return std::ranges::adjacent_find(grid.leaves, std::greater_equal<>()) == grid.leaves.end();
  };
  if (!sound || !std::ranges::all_of(levels, keys_rise)) return Damaged("grid");
  return levels;
}

}  // namespace voxhub
