#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <set>

#include "server/query/merged_occupancy.h"

namespace voxhub {

// This is an exact Euclidean distance field of blocks of cells, up to a greatest distance, in two
// dimensions or three. Squared distances separate into one pass along each axis. It keeps the
// result of each pass, and repeats one only for the blocks within reach of an input that has
// changed.
template <int kDimensions>
class IncrementalEsdf {
 public:
  static constexpr int kCells = 1 << 4 * kDimensions;
  static constexpr int kMaxReachCells = 64;
  // In both the first axis changes slowest. In the plane, a block's third index is 0.
  using Cells = std::array<Occupancy, kCells>;
  using SquaredDistances = std::array<int16_t, kCells>;

  explicit IncrementalEsdf(int reach_cells);

  // A block that was never set has no occupied cell.
  void Set(const BlockIndex& index, const Cells& cells);
  // Returns the blocks whose distances have changed since the last call.
  std::set<BlockIndex> Update();

  // They are in cells, and are the square of the reach where it is farther.
  const SquaredDistances& DistancesOf(const BlockIndex& index) const {
    return Of(kDimensions, index);
  }

 private:
  const SquaredDistances& Of(int stage, const BlockIndex& index) const;
  // Returns whether it differs from what was there.
  bool Store(int stage, const BlockIndex& index, const SquaredDistances& block);
  SquaredDistances PassAlong(int axis, const BlockIndex& index) const;

  const int reach_cells_;
  SquaredDistances far_;
  // Stage i has had the passes along the first i axes, and axis i changes slowest in it. A block
  // that is all far is left out.
  std::array<std::map<BlockIndex, SquaredDistances>, kDimensions + 1> stages_;
  std::set<BlockIndex> changed_;  // These are of stage 0.
};

extern template class IncrementalEsdf<2>;
extern template class IncrementalEsdf<3>;

}  // namespace voxhub
