#include "server/query/incremental_esdf.h"

#include <algorithm>
#include <utility>

namespace voxhub {

template <int kDimensions>
IncrementalEsdf<kDimensions>::IncrementalEsdf(int reach_cells) : reach_cells_(reach_cells) {
  far_.fill(static_cast<int16_t>(reach_cells * reach_cells));
}

template <int kDimensions>
auto IncrementalEsdf<kDimensions>::Of(int stage, const BlockIndex& index) const
    -> const SquaredDistances& {
  const auto found = stages_[stage].find(index);
  return found == stages_[stage].end() ? far_ : found->second;
}

template <int kDimensions>
bool IncrementalEsdf<kDimensions>::Store(int stage, const BlockIndex& index,
                                         const SquaredDistances& block) {
  if (block == Of(stage, index)) return false;
  block == far_ ? void(stages_[stage].erase(index)) : void(stages_[stage][index] = block);
  return true;
}

template <int kDimensions>
void IncrementalEsdf<kDimensions>::Set(const BlockIndex& index, const Cells& cells) {
  SquaredDistances block;
  for (int i = 0; i < kCells; ++i) block[i] = cells[i] == Occupancy::kOccupied ? 0 : far_[i];
  if (Store(0, index, block)) changed_.insert(index);
}

// A slab is all cells with one index along the axis. Whole slabs are compared at once.
template <int kDimensions>
auto IncrementalEsdf<kDimensions>::PassAlong(int axis, const BlockIndex& index) const
    -> SquaredDistances {
  constexpr int kSlabCells = kCells / kBlockSide;
  SquaredDistances least = far_;
  for (int from = 1 - reach_cells_; from < kBlockSide + reach_cells_ - 1; ++from) {
    BlockIndex neighbour = index;
    neighbour[axis] += from >> 4;
    const SquaredDistances& source = Of(axis, neighbour);
    if (&source == &far_) continue;
    std::array<int16_t, kSlabCells> slab;
    std::copy_n(&source[(from & 15) * kSlabCells], kSlabCells, slab.begin());
    for (int to = std::max(from - reach_cells_ + 1, 0);
         to < std::min(from + reach_cells_, kBlockSide); ++to) {
      const auto squared = static_cast<int16_t>((to - from) * (to - from));
      int16_t* out = &least[to * kSlabCells];
      for (int i = 0; i < kSlabCells; ++i)
        out[i] = std::min(out[i], static_cast<int16_t>(slab[i] + squared));
    }
  }
  // This makes the next axis the slowest.
  SquaredDistances turned;
  for (int i = 0; i < kCells; ++i) turned[i % kSlabCells * kBlockSide + i / kSlabCells] = least[i];
  return turned;
}

template <int kDimensions>
std::set<BlockIndex> IncrementalEsdf<kDimensions>::Update() {
  const int reach_blocks = (reach_cells_ + kBlockSide - 2) / kBlockSide;
  std::set<BlockIndex> changed = std::exchange(changed_, {});
  for (int axis = 0; axis < kDimensions; ++axis) {
    std::set<BlockIndex> affected;
    for (BlockIndex index : std::exchange(changed, {})) {
      index[axis] -= reach_blocks;
      for (int i = 0; i <= 2 * reach_blocks; ++i, ++index[axis]) affected.insert(index);
    }
    for (const BlockIndex& index : affected) {
      if (Store(axis + 1, index, PassAlong(axis, index))) changed.insert(index);
    }
  }
  return changed;
}

template class IncrementalEsdf<2>;
template class IncrementalEsdf<3>;

}  // namespace voxhub
