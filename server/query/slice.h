#pragma once

#include <Eigen/Core>
#include "absl/status/statusor.h"
#include "proto/codecs/image.h"
#include "server/query/merged_occupancy.h"

namespace voxhub {

// See voxhub.v1.HeightBand.
struct HeightBand {
  double min_z = 0.2;
  double max_z = 1.5;
};

// See voxhub.v1.SliceChunk. It has no cells if the map knows nothing of the region.
struct Slice {
  double cell_m = 0;
  Eigen::Vector2d origin = Eigen::Vector2d::Zero();
  Image<Occupancy> occupancy;
  Image<float> distance_m;
};

// The heights of the region do not count.
absl::StatusOr<Slice> MakeSlice(const Map& map, Region region, HeightBand band,
                                double max_distance_m);

}  // namespace voxhub
