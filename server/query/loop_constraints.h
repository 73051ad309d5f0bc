#pragma once

#include <Eigen/Core>
#include <array>
#include <vector>
#include "absl/status/statusor.h"
#include "server/map/map.h"

namespace voxhub {

using LoopEnds = std::array<Eigen::Vector3d, 2>;

// Returns the ends of a component's active loop constraints, in its frame. It reads the whole
// graph.
absl::StatusOr<std::vector<LoopEnds>> ReadLoopEnds(Map& map, TrajectoryId component);

}  // namespace voxhub
