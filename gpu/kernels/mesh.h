// From voxels to triangles, by marching cubes. A block is a leaf.
#pragma once

#include <algorithm>
#include <functional>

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

// This is the shared memory in which a block marches through a leaf. It has the leaf and the first
// voxels of the leaves after it, which are all the corners of its cells. Positions count from the
// leaf's first voxel. A line is the corners along z at one x and y, and the cells that start there.
struct LeafMarch {
  static constexpr int kSide = kLeafSide + 1;
  static constexpr int kLines = kSide * kSide;
  static constexpr int kThreads = 96;

  VOXHUB_KERNEL static int LineOf(Int3 p) { return p.x * kSide + p.y; }
  VOXHUB_KERNEL static Int3 At(int line, int z) { return {line / kSide, line % kSide, z}; }
  VOXHUB_KERNEL int Address(Int3 p) const {
    return slots[p.x >> 3 | p.y >> 3 << 1 | p.z >> 3 << 2] * kLeafVoxels + LeafOffset(p);
  }
  VOXHUB_KERNEL float Distance(Int3 p) const { return DistanceOf(voxels[LineOf(p)][p.z]); }

  int slots[8];
  uint32_t voxels[kLines][kSide];
  uint32_t sides[kLines];  // Bit z is set behind the surface, and bit 16 + z in front of it.
  uint8_t meshed[kLines];  // Bit z is set if that cell has triangles.
  uint8_t patterns[kLines][kLeafSide];
  // Bit `kSide * axis + z` is set if the edge from that corner along that axis has a vertex.
  uint32_t edges[kLines];
  MeshCounts before[kLines];
  uint16_t vertex_numbers[kLines][3 * kSide];
};

template <>
struct SharedMemory<CountTriangles> : LeafMarch {};
template <>
struct SharedMemory<EmitTriangles> : LeafMarch {};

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
VOXHUB_KERNEL int PatternOf(const LeafCells& cells, const LeafMarch& leaf, Int3 first, Int3 cell) {
  int pattern = 0;
  float d[8];
  float low = 0;
  float high = 0;
  VOXHUB_UNROLLED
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
  VOXHUB_UNROLLED
  for (int corner = 0; corner < 8; ++corner)
    gradient = gradient + (ToFloat(CornerOf({}, corner)) - half) * d[corner];
  const Float3 normal = gradient * (1 / std::max(Norm(gradient), 1e-6f));
  return SeenFiner(cells, ToFloat(first) + ToFloat(cell) + half, normal) ? 0 : pattern;
}

// Returns whether the leaf has corners behind a surface. If not, nothing is loaded.
template <typename Block>
VOXHUB_KERNEL bool LoadCorners(const GridRef& grid, Int3 first, LeafMarch& leaf,
                               const Block& block) {
  const auto find_neighbour = [&](int i) {
    const Int3 step = CornerOf({}, i);
    leaf.slots[i] = SlotOf(grid, {first.x + kLeafSide * step.x, first.y + kLeafSide * step.y,
                                  first.z + kLeafSide * step.z});
    const auto first_planes = static_cast<uint32_t>(step.x | step.y << 8 | step.z << 16);
    const uint32_t mask = grid.negative_mask[leaf.slots[i]];
    return static_cast<int>(mask != 0 && (mask & first_planes) == first_planes);
  };
  if (block.Reduce(8, find_neighbour, std::plus<int>()) == 0) return false;

  block.ForEach(LeafMarch::kLines, [&](int line) {
    const uint32_t* const inside = &grid.voxels[leaf.Address(LeafMarch::At(line, 0))];
    const uint32_t beyond = grid.voxels[leaf.Address(LeafMarch::At(line, kLeafSide))];
    uint32_t sides = 0;
    const auto load = [&](int z, uint32_t word) {
      leaf.voxels[line][z] = word;
      const auto voxel = static_cast<int32_t>(word);
      sides |= (static_cast<uint32_t>(voxel < 0) | static_cast<uint32_t>(voxel > 0) << 16) << z;
    };
    VOXHUB_UNROLLED
    for (int z = 0; z < kLeafSide; ++z) load(z, inside[z]);
    load(kLeafSide, beyond);
    leaf.sides[line] = sides;
  });
  return true;
}

// Finds the patterns of a line's cells, and counts their triangles.
VOXHUB_KERNEL void ClassifyCells(const LeafCells& cells, Int3 first, int line, LeafMarch& leaf) {
  leaf.meshed[line] = 0;
  leaf.before[line] = {};
  const Int3 start = LeafMarch::At(line, 0);
  if (start.x == kLeafSide || start.y == kLeafSide) return;
  uint32_t any = 0;
  uint32_t seen = 0x1ff;
  for (int corner = 0; corner < 4; ++corner) {
    const uint32_t bits = leaf.sides[LeafMarch::LineOf(CornerOf(start, corner))];
    any |= bits | bits >> 1;
    seen &= bits | bits >> 16;
  }
  // These are the cells with every corner seen, and some on each side.
  for (uint32_t crossed = seen & seen >> 1 & any & any >> 16; crossed != 0;
       crossed &= crossed - 1) {
    const int z = LowestBit(crossed);
    const int pattern = PatternOf(cells, leaf, first, {start.x, start.y, z});
    if (pattern == 0) continue;
    leaf.patterns[line][z] = static_cast<uint8_t>(pattern);
    leaf.meshed[line] |= 1 << z;
    leaf.before[line].triangles += cells.cases[pattern].triangle_count;
  }
}

// An edge has a vertex if the sign changes along it, and one of the cells around it is meshed.
VOXHUB_KERNEL void FindVertices(int line, LeafMarch& leaf) {
  constexpr int kSide = LeafMarch::kSide;
  const Int3 p = LeafMarch::At(line, 0);
  const uint32_t here = leaf.meshed[line];
  const uint32_t back_x = p.x > 0 ? leaf.meshed[line - kSide] : 0;
  const uint32_t back_y = p.y > 0 ? leaf.meshed[line - 1] : 0;
  const uint32_t back_both = p.x > 0 && p.y > 0 ? leaf.meshed[line - kSide - 1] : 0;
  const uint32_t signs = leaf.sides[line];
  const auto towards = [&](int other_line, uint32_t cells) {
    return cells == 0 ? 0 : (signs ^ leaf.sides[other_line]) & (cells | cells << 1);
  };
  const uint32_t along_z = (signs ^ signs >> 1) & (here | back_x | back_y | back_both);
  leaf.edges[line] = towards(line + kSide, here | back_y) |
                     towards(line + 1, here | back_x) << kSide | along_z << 2 * kSide;
  leaf.before[line].vertices = BitCount(leaf.edges[line]);
}

// Numbers a leaf's vertices and triangles from 0, in a fixed order, and returns how many there are.
template <typename Block>
VOXHUB_KERNEL MeshCounts MarchLeaf(const LeafCells& cells, Int3 first, LeafMarch& leaf,
                                   const Block& block) {
  if (!LoadCorners(cells.grid, first, leaf, block)) return {};
  block.ForEach(LeafMarch::kLines, [&](int line) { ClassifyCells(cells, first, line, leaf); });
  block.ForEach(LeafMarch::kLines, [&](int line) { FindVertices(line, leaf); });
  return block.ExclusiveScan(leaf.before, LeafMarch::kLines);
}

template <typename Block>
VOXHUB_KERNEL void RunBlock(const CountTriangles& k, int index, LeafMarch& leaf,
                            const Block& block) {
  const Int3 first = FirstVoxel(k.cells.grid.keys[k.cells.slots[index]]);
  const MeshCounts counts = MarchLeaf(k.cells, first, leaf, block);
  block.ForEach(1, [&](int /*thread*/) { k.counts[index] = counts; });
}

template <>
struct SharedMemory<ScanMeshCounts> {
  static constexpr int kThreads = 512;
};

template <typename Block>
VOXHUB_KERNEL void RunBlock(const ScanMeshCounts& k, int /*index*/,
                            SharedMemory<ScanMeshCounts>& /*shared*/, const Block& block) {
  const MeshCounts total = block.ExclusiveScan(&k.counts[0], k.leaf_count);
  block.ForEach(1, [&](int /*thread*/) { k.counts[k.leaf_count] = total; });
}

// A vertex depends on its edge alone, so every leaf and tile that shares it gets the very same.
VOXHUB_KERNEL MeshVertex VertexOn(const EmitTriangles& k, const LeafMarch& leaf, Int3 first,
                                  Int3 from, int axis) {
  const Int3 to = CornerOf(from, 1 << axis);
  const float t = leaf.Distance(from) / (leaf.Distance(from) - leaf.Distance(to));
  const Float3 position = ToFloat({first.x + from.x + k.shift.x, first.y + from.y + k.shift.y,
                                   first.z + from.z + k.shift.z}) +
                          ToFloat(CornerOf({}, 1 << axis)) * t;
  const uint32_t from_color = k.cells.grid.colors[leaf.Address(from)];
  const uint32_t to_color = k.cells.grid.colors[leaf.Address(to)];
  const uint32_t a = from_color != 0 ? from_color : to_color;
  const uint32_t b = to_color != 0 ? to_color : a;
  const uint32_t packed_color =
      a == 0 ? kUncolored : PackRgbWord(ColorOf(a) * (1 - t) + ColorOf(b) * t);
  const auto on_face = [](int p, int q) { return p == q && p % kLeafSide == 0; };
  const bool shared =
      on_face(from.x, to.x) || on_face(from.y, to.y) || on_face(from.z, to.z) || t == 0 || t == 1;
  return {position * k.cells.grid.voxel_size_m,
          packed_color | (shared ? MeshVertex::kSharedBit : 0)};
}

template <typename Block>
VOXHUB_KERNEL void RunBlock(const EmitTriangles& k, int index, LeafMarch& leaf,
                            const Block& block) {
  constexpr int kSide = LeafMarch::kSide;
  const MeshCounts before = k.before[index];
  if (before.triangles == k.before[index + 1].triangles) return;
  const Int3 first = FirstVoxel(k.cells.grid.keys[k.cells.slots[index]]);
  MarchLeaf(k.cells, first, leaf, block);

  block.ForEach(LeafMarch::kLines, [&](int line) {
    uint32_t number = leaf.before[line].vertices;
    for (uint32_t edges = leaf.edges[line]; edges != 0; edges &= edges - 1, ++number) {
      const int edge = LowestBit(edges);
      leaf.vertex_numbers[line][edge] = static_cast<uint16_t>(number);
      k.vertices[before.vertices + number] =
          VertexOn(k, leaf, first, LeafMarch::At(line, edge % kSide), edge / kSide);
    }
  });
  block.ForEach(LeafMarch::kLines, [&](int line) {
    uint32_t number = before.triangles + leaf.before[line].triangles;
    for (uint32_t meshed = leaf.meshed[line]; meshed != 0; meshed &= meshed - 1) {
      const Int3 cell = LeafMarch::At(line, LowestBit(meshed));
      const CubeCase& cube = k.cells.cases[leaf.patterns[line][cell.z]];
      const auto vertex = [&](int i) {
        const int edge = cube.edges[i];
        const Int3 from = CornerOf(cell, edge & 7);
        return before.vertices +
               leaf.vertex_numbers[LeafMarch::LineOf(from)][kSide * (edge >> 3) + from.z];
      };
      VOXHUB_ROLLED
      for (int i = 0; i < 3 * cube.triangle_count; i += 3)
        k.triangles[number++] = {vertex(i), vertex(i + 1), vertex(i + 2)};
    }
  });
}

}  // namespace voxhub::gpu
