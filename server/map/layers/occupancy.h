#pragma once

#include <memory>

#include "server/map/layers/free_space.h"
#include "server/map/layers/submap_layer.h"
#include "server/map/layers/surfels.h"

namespace voxhub {

// This layer is all that a planner needs of a submap, in about a hundredth of the TSDF's memory.
struct OccupancyLayer final : SubmapLayer {
  static constexpr LayerId kId = kOccupancyLayer;

  void Update(const LayerInput& input) override;
  void Encode(GridRecord& record) const override;
  absl::Status Decode(PartReader read, double voxel_size_m) override;
  size_t Bytes() const override;

  FreeSpace free;
  Surfels surfels;
};

using OccupancyPtr = std::shared_ptr<const OccupancyLayer>;

}  // namespace voxhub
