#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <map>
#include <span>

#include "gpu/tsdf_decay.h"

namespace voxhub {

// This keeps for how long each point that the map lacks has been seen in its place. One that is
// seen through starts anew, so people who pass the same spot do not add up.
class LastingPoints {
 public:
  // The points are in the map.
  void Observe(int64_t stamp_ns, std::span<const Eigen::Vector3d> points,
               const gpu::FreeRangeImage& free_range, const Eigen::Isometry3d& map_T_camera);
  // Returns the time from its first sighting to its last, or 0.
  double DurationS(const Eigen::Vector3d& point) const;

 private:
  struct Sightings {
    Eigen::Vector3d point;
    int64_t first_ns = 0;
    int64_t last_ns = 0;
  };

  std::map<std::array<int, 3>, Sightings> cells_;
};

}  // namespace voxhub
