#pragma once

#include <Eigen/Geometry>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "server/query/live_obstacles.h"
#include "server/query/merged_occupancy.h"

namespace voxhub {

// All requests of planners have these; see voxhub.v1.QueryPointsRequest.
struct PlanningOptions {
  std::optional<double> cell_m;
  std::shared_ptr<const LiveObstacles> live;  // It is null for the permanent map alone.
  std::string robot;
};

// These are the live points that the map lacks.
struct LiveObstaclePoints {
  std::vector<Eigen::Vector3d> points;
  std::vector<Eigen::Vector3d> of_lasers;  // These are among those.
  std::optional<int64_t> robot_stamp_ns;
};

// Returns a component's own id, by that of any of its trajectories, or by 0 for the first.
TrajectoryId ComponentNamed(const Map& map, TrajectoryId member);

// The region names its component by that. It is in the frame of `space`, as the result is.
LiveObstaclePoints FindLiveObstacles(
    const PlanningOptions& options, const Region& region, MergedOccupancy& space,
    const std::optional<Eigen::Isometry3d>& map_T_frame = std::nullopt);

}  // namespace voxhub
