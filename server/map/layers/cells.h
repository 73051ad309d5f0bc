// The coarse lattice that planners are served on. It has cells, in blocks of 16^3.
#pragma once

#include <Eigen/Geometry>
#include <algorithm>
#include <array>

namespace voxhub {

inline constexpr int kBlockSide = 16;
inline constexpr int kBlockCells = kBlockSide * kBlockSide * kBlockSide;

// Cell i reaches from i to i + 1 times this.
inline double CellSizeM(double voxel_size_m) { return std::max(0.1, 2 * voxel_size_m); }

inline constexpr double kFineCellM = 0.05;
// A request may ask for cells down to this size.
inline double MinCellSizeM(double voxel_size_m) { return std::min(kFineCellM, voxel_size_m); }
// The leaves of the occupancy octree have this size.
inline double OctreeLeafM(double voxel_size_m) { return CellSizeM(voxel_size_m) / 2; }

using CellIndex = Eigen::Array3i;
using BlockIndex = std::array<int, 3>;

// Points beyond all maps, infinite ones too, get a cell at the edge.
inline CellIndex CellAt(const Eigen::Vector3d& point, double cell_m) {
  static constexpr double kLimit = 1 << 29;
  // Before SSE4.1 a floor is a call, and this is the inner loop of all searches on the lattice.
  const auto index = [cell_m](double coordinate) {
    const double cells = std::min(kLimit, std::max(-kLimit, coordinate / cell_m));
    const auto truncated = static_cast<int>(cells);
    return truncated - static_cast<int>(cells < truncated);
  };
  return {index(point.x()), index(point.y()), index(point.z())};
}

inline Eigen::Vector3d CentreOf(const CellIndex& cell, double cell_m) {
  return (cell.cast<double>() + 0.5) * cell_m;
}

inline BlockIndex BlockOf(const CellIndex& cell) {
  return {cell.x() >> 4, cell.y() >> 4, cell.z() >> 4};
}
inline int OffsetOf(const CellIndex& cell) {
  return (cell.x() & 15) << 8 | (cell.y() & 15) << 4 | (cell.z() & 15);
}
inline CellIndex CellIn(const BlockIndex& block, int offset) {
  return CellIndex(block.data()) * kBlockSide +
         CellIndex(offset >> 8, offset >> 4 & 15, offset & 15);
}

inline Eigen::AlignedBox3d BoxOf(const BlockIndex& block, double cell_m) {
  const Eigen::Array3d low = CellIn(block, 0).cast<double>() * cell_m;
  return {low, low + kBlockSide * cell_m};
}

inline Eigen::AlignedBox3d Grown(const Eigen::AlignedBox3d& box, double margin_m) {
  if (box.isEmpty()) return box;
  return {box.min().array() - margin_m, box.max().array() + margin_m};
}

// For a box that is finite or empty.
inline Eigen::AlignedBox3d Transformed(const Eigen::AlignedBox3d& box,
                                       const Eigen::Isometry3d& pose) {
  return box.isEmpty() ? box : box.transformed(pose);
}

template <typename Visit>
void ForBlocksIn(const Eigen::AlignedBox3d& box, double cell_m, const Visit& visit) {
  if (box.isEmpty()) return;
  const BlockIndex low = BlockOf(CellAt(box.min(), cell_m));
  const BlockIndex high = BlockOf(CellAt(box.max(), cell_m));
  for (int x = low[0]; x <= high[0]; ++x) {
    for (int y = low[1]; y <= high[1]; ++y) {
      for (int z = low[2]; z <= high[2]; ++z) visit(BlockIndex{x, y, z});
    }
  }
}

}  // namespace voxhub
