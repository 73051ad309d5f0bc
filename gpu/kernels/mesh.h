// From voxels to triangles, by marching cubes. An element is a leaf.
#pragma once

#include <algorithm>

#include "gpu/grid_launches.h"
#include "gpu/kernels/bits.h"
#include "gpu/kernels/grid.h"
#include "gpu/kernels/packed_color.h"

namespace voxhub::gpu {

// A true distance changes by under two voxels across a cell. Much more is where the band behind an
// edge meets free space, which is no surface.
inline constexpr float kMaxCellSpanVoxels = 5;
// How far noise may have put a coarse surface from the fine one.
inline constexpr int kFinerSearchVoxels = 3;
inline constexpr uint32_t kUncolored = 0xb4b4b4;

// A leaf and the first voxels of the leaves after it: all the corners of its cells.
class LeafCorners {
 public:
  static constexpr int kSide = kLeafSide + 1;

  VOXHUB_KERNEL LeafCorners(const GridRef& grid, int slot)
      : grid_(grid), first_(FirstVoxel(grid.keys[slot])) {
    for (int i = 0; i < 8; ++i) {
      const Int3 step = CornerOf({}, i);
      slots_[i] = SlotOf(grid, {first_.x + kLeafSide * step.x, first_.y + kLeafSide * step.y,
                                first_.z + kLeafSide * step.z});
      const auto first_planes = static_cast<uint32_t>(step.x | step.y << 8 | step.z << 16);
      const uint32_t negative_mask = grid.negative_mask[slots_[i]];
      has_negative_ =
          has_negative_ || (negative_mask != 0 && (negative_mask & first_planes) == first_planes);
    }
    if (!has_negative_) return;
    VOXHUB_ROLLED
    for (int x = 0; x < kSide; ++x) {
      VOXHUB_ROLLED
      for (int y = 0; y < kSide; ++y) {
        memcpy(voxels_[x][y], &grid.voxels[Address({x, y, 0})], kLeafSide * sizeof(uint32_t));
        voxels_[x][y][kLeafSide] = grid.voxels[Address({x, y, kLeafSide})];
      }
    }
  }

  // If not, there is no surface, and nothing else may be asked.
  VOXHUB_KERNEL bool HasNegative() const { return has_negative_; }

  // Positions count from the leaf's first voxel.
  VOXHUB_KERNEL Int3 IndexOf(Int3 p) const {
    return {first_.x + p.x, first_.y + p.y, first_.z + p.z};
  }
  VOXHUB_KERNEL int Address(Int3 p) const {
    return slots_[p.x >> 3 | p.y >> 3 << 1 | p.z >> 3 << 2] * kLeafVoxels + LeafOffset(p);
  }
  VOXHUB_KERNEL float Distance(Int3 p) const { return DistanceOf(voxels_[p.x][p.y][p.z]); }
  VOXHUB_KERNEL uint32_t Color(Int3 p) const { return grid_.colors[Address(p)]; }

  // Of the nine voxels along z: bit z if it is behind the surface, and bit 16 + z if in front.
  VOXHUB_KERNEL uint32_t Sides(int x, int y) const {
    uint32_t sides = 0;
    for (int z = 0; z < kSide; ++z) {
      const auto voxel = static_cast<int32_t>(voxels_[x][y][z]);
      sides |= (static_cast<uint32_t>(voxel < 0) | static_cast<uint32_t>(voxel > 0) << 16) << z;
    }
    return sides;
  }

 private:
  const GridRef& grid_;
  Int3 first_;
  int slots_[8];
  bool has_negative_ = false;
  uint32_t voxels_[kSide][kSide][kSide];
};

// Whether a finer grid has a surface on the line through `point` along `normal`.
VOXHUB_KERNEL bool SeenFiner(const LeafCells& cells, Float3 point, Float3 normal) {
  VOXHUB_ROLLED
  for (int i = 0; i < cells.finer_count; ++i) {
    const PlacedGrid& finer = cells.finer[i];
    const Float3 centre = finer.index_T_other * point;
    if (!InsideGrid(centre)) continue;
    const Float3 reach = finer.index_T_other.Linear(normal) * kFinerSearchVoxels;
    const int steps = static_cast<int>(Norm(reach) / 2) + 1;
    VOXHUB_ROLLED
    for (int step = -steps; step <= steps; ++step) {
      const Float3 probe = centre + reach * (static_cast<float>(step) / steps);
      if (DistanceOf(finer.grid.voxels[AddressOf(finer.grid, Nearest(probe))]) < 0) return true;
    }
  }
  return false;
}

// The sign pattern of a crossed cell, or 0 if the cell is to be left out.
VOXHUB_KERNEL int PatternOf(const LeafCells& cells, const LeafCorners& leaf, Int3 cell) {
  int pattern = 0;
  float d[8];
  float low = 0;
  float high = 0;
  for (int corner = 0; corner < 8; ++corner) {
    d[corner] = leaf.Distance(CornerOf(cell, corner));
    pattern |= static_cast<int>(d[corner] < 0) << corner;
    low = std::min(low, d[corner]);
    high = std::max(high, d[corner]);
  }
  if (high - low > kMaxCellSpanVoxels) return 0;
  if (cells.finer_count == 0) return pattern;
  const Float3 half = {0.5f, 0.5f, 0.5f};
  Float3 gradient;
  for (int corner = 0; corner < 8; ++corner)
    gradient = gradient + (ToFloat(CornerOf({}, corner)) - half) * d[corner];
  const Float3 normal = gradient * (1 / std::max(Norm(gradient), 1e-6f));
  return SeenFiner(cells, ToFloat(leaf.IndexOf(cell)) + half, normal) ? 0 : pattern;
}

// Numbers a leaf's vertices and triangles from 0, in a fixed order. Calls
// `on_vertex(number, lower end, axis)` for each edge that gets one, and `on_triangle(number,
// corners)`.
template <typename OnVertex, typename OnTriangle>
VOXHUB_KERNEL MeshCounts MarchLeaf(const LeafCells& cells, const LeafCorners& leaf,
                                   const OnVertex& on_vertex, const OnTriangle& on_triangle) {
  constexpr int kSide = LeafCorners::kSide;
  if (!leaf.HasNegative()) return {};
  uint32_t sides[kSide][kSide];
  VOXHUB_ROLLED
  for (int x = 0; x < kSide; ++x) {
    VOXHUB_ROLLED
    for (int y = 0; y < kSide; ++y) sides[x][y] = leaf.Sides(x, y);
  }
  uint16_t numbers[kSide][kSide][kSide][3] = {};  // Of each edge's vertex, from 1.
  MeshCounts counts;
  VOXHUB_ROLLED
  for (int row = 0; row < kLeafSide * kLeafSide; ++row) {
    const int x = row / kLeafSide;
    const int y = row % kLeafSide;
    uint32_t any = 0;
    uint32_t seen = 0x1ff;
    for (int line = 0; line < 4; ++line) {
      const uint32_t bits = sides[x + (line & 1)][y + (line >> 1)];
      any |= bits | bits >> 1;
      seen &= bits | bits >> 16;
    }
    // The cells with every corner seen, and some on each side.
    for (uint32_t crossed = seen & seen >> 1 & any & any >> 16; crossed != 0;
         crossed &= crossed - 1) {
      const Int3 cell = {x, y, LowestBit(crossed)};
      const CubeCase& cube = cells.cases[PatternOf(cells, leaf, cell)];
      VOXHUB_ROLLED
      for (int t = 0; t < cube.triangle_count; ++t) {
        Triangle corners;
        VOXHUB_ROLLED
        for (int i = 0; i < 3; ++i) {
          const int edge = cube.edges[3 * t + i];
          const Int3 from = CornerOf(cell, edge & 7);
          uint16_t& number = numbers[from.x][from.y][from.z][edge >> 3];
          if (number == 0) {
            on_vertex(counts.vertices, from, edge >> 3);
            number = ++counts.vertices;
          }
          corners[i] = number - 1;
        }
        on_triangle(counts.triangles++, corners);
      }
    }
  }
  return counts;
}

VOXHUB_KERNEL void RunWorkItem(const CountTriangles& k, int index) {
  const auto ignore = [](auto... /*anything*/) {};
  k.counts[index] =
      MarchLeaf(k.cells, LeafCorners(k.cells.grid, k.cells.slots[index]), ignore, ignore);
}

VOXHUB_KERNEL void RunWorkItem(const EmitTriangles& k, int index) {
  const MeshCounts before = k.before[index];
  if (before.triangles == k.before[index + 1].triangles) return;
  const LeafCorners leaf(k.cells.grid, k.cells.slots[index]);
  // A vertex depends on its edge alone, so every leaf and tile that shares it gets the very same.
  const auto on_vertex = [&](uint32_t number, Int3 from, int axis) {
    const Int3 to = CornerOf(from, 1 << axis);
    const float t = leaf.Distance(from) / (leaf.Distance(from) - leaf.Distance(to));
    const Int3 i = leaf.IndexOf(from);
    const Float3 position = ToFloat({i.x + k.shift.x, i.y + k.shift.y, i.z + k.shift.z}) +
                            ToFloat(CornerOf({}, 1 << axis)) * t;
    const uint32_t a = leaf.Color(from) != 0 ? leaf.Color(from) : leaf.Color(to);
    const uint32_t b = leaf.Color(to) != 0 ? leaf.Color(to) : a;
    const uint32_t packed_color =
        a == 0 ? kUncolored : PackRgbWord(ColorOf(a) * (1 - t) + ColorOf(b) * t);
    const auto on_face = [](int p, int q) { return p == q && p % kLeafSide == 0; };
    const bool shared =
        on_face(from.x, to.x) || on_face(from.y, to.y) || on_face(from.z, to.z) || t == 0 || t == 1;
    k.vertices[before.vertices + number] = {position * k.cells.grid.voxel_size_m,
                                            packed_color | (shared ? MeshVertex::kSharedBit : 0)};
  };
  MarchLeaf(k.cells, leaf, on_vertex, [&](uint32_t number, const Triangle& t) {
    k.triangles[before.triangles + number] = {before.vertices + t[0], before.vertices + t[1],
                                              before.vertices + t[2]};
  });
}

}  // namespace voxhub::gpu
