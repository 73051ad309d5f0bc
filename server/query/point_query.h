#pragma once

#include <Eigen/Core>
#include <span>
#include <vector>
#include "absl/status/statusor.h"
#include "server/query/planning_options.h"

namespace voxhub {

inline constexpr double kDefaultMaxDistanceM = 10;

// See voxhub.v1.QueryPointsResponse.
struct PointAnswer {
  double distance_m = 0;
  Eigen::Vector3d gradient = Eigen::Vector3d::Zero();
  Occupancy occupancy = Occupancy::kUnknown;
};

// The points must be finite.
absl::StatusOr<std::vector<PointAnswer>> QueryPoints(const Map& map, TrajectoryId component,
                                                     std::span<const Eigen::Vector3d> points,
                                                     double max_distance_m,
                                                     const PlanningOptions& options = {});

}  // namespace voxhub
