#pragma once

#include <Eigen/Geometry>
#include <optional>

#include "absl/status/statusor.h"
#include "proto/codecs/image.h"
#include "server/query/occupancy_plane.h"
#include "server/query/planning_options.h"

namespace voxhub {

// See voxhub.v1.SliceChunk. It has no cells if the map knows nothing of the region.
struct Slice {
  double cell_m = 0;
  Eigen::Vector2d origin = Eigen::Vector2d::Zero();
  Image<Occupancy> occupancy;
  Image<float> distance_m;
  std::optional<Eigen::Isometry3d> map_T_slice;
};

// The heights of the region do not count. Without a band it finds the floor.
absl::StatusOr<Slice> MakeSlice(const Map& map, Region region, std::optional<HeightBand> band,
                                double max_distance_m, const PlanningOptions& options = {});

}  // namespace voxhub
