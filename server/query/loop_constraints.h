#pragma once

#include <Eigen/Core>
#include <array>
#include <vector>
#include "absl/status/statusor.h"
#include "server/map/map.h"

namespace voxhub {

using LoopEnds = std::array<Eigen::Vector3d, 2>;

struct PlacedLoop {
  ConstraintId id;
  LoopEnds ends;
  std::array<FrameId, 2> keyframes;  // An end that is a submap has its nearest, if any.
  gpu::Vector6d residual;
  double chi_square = 0;
};

// Returns a component's active loop constraints, in its frame. It reads the whole graph.
absl::StatusOr<std::vector<PlacedLoop>> ReadLoops(Map& map, TrajectoryId component);

}  // namespace voxhub
