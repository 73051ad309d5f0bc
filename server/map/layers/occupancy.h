#pragma once

#include <memory>
#include "server/map/layers/free_space.h"
#include "server/map/layers/surfels.h"

namespace voxhub {

// All that a planner needs of a submap, in its frame. It is about a hundredth of the grids.
struct Space {
  size_t Bytes() const {
    size_t bytes = free.blocks.size() * sizeof(FreeSpace::Block);
    for (const auto& [index, block] : discs) bytes += block.size() * sizeof(Disc);
    return bytes;
  }

  FreeSpace free;
  Discs discs;
};

using SpacePtr = std::shared_ptr<const Space>;

}  // namespace voxhub
