#pragma once

#include <memory>

#include "server/map/layers/free_space.h"
#include "server/map/layers/submap_layer.h"
#include "server/map/layers/surfels.h"

namespace voxhub {

// This layer has a submap's surface and free space, in about a hundredth of the TSDF's memory.
struct OccupancyLayer final : SubmapLayer {
  static constexpr LayerId kId = kOccupancyLayer;

  void Update(const LayerInput& input) override;
  void Encode(GridRecord& record) const override;
  absl::Status Decode(PartReader read, double voxel_size_m) override;
  size_t Bytes() const override;

  FreeSpace free;
  Surfels surfels;
};

// This layer has the occupancy octree, which only planners load.
struct OctreeLayer final : SubmapLayer {
  static constexpr LayerId kId = kOctreeLayer;

  void Update(const LayerInput& input) override { octree = input.octree; }
  void Encode(GridRecord& record) const override;
  absl::Status Decode(PartReader read, double voxel_size_m) override;
  size_t Bytes() const override { return octree.Bytes(); }

  OccupancyOctree octree;
};

using OccupancyPtr = std::shared_ptr<const OccupancyLayer>;

}  // namespace voxhub
