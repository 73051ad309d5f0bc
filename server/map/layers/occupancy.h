#pragma once

#include <memory>
#include "server/map/layers/free_space.h"
#include "server/map/layers/surfels.h"

namespace voxhub {

// All that a planner needs of a submap, in its frame. It is about a hundredth of the grids.
struct OccupancyLayer {
  size_t Bytes() const {
    size_t bytes = free.blocks.size() * sizeof(FreeSpace::Block);
    for (const auto& [index, block] : surfels) bytes += block.size() * sizeof(Surfel);
    return bytes;
  }

  FreeSpace free;
  Surfels surfels;
};

using OccupancyPtr = std::shared_ptr<const OccupancyLayer>;

}  // namespace voxhub
