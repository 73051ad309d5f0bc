#pragma once

#include <Eigen/Core>
#include <array>
#include <vector>
#include "absl/status/statusor.h"
#include "server/map/map.h"

namespace voxhub {

using LoopLink = std::array<Eigen::Vector3d, 2>;

// The ends of a component's loops in force, in its frame. It reads the whole graph.
absl::StatusOr<std::vector<LoopLink>> ReadLoopLinks(Map& map, TrajectoryId component);

}  // namespace voxhub
