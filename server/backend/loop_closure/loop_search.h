#pragma once

#include <functional>
#include <set>

#include "server/backend/loop_closure/loop_closer.h"

namespace voxhub {

// These are a refinement's searches for the loops that were missed while robots streamed. Both
// return whether a loop has moved more than its surroundings. The map's writer must have been
// flushed.

// Tries the keyframes of submaps by appearance and proximity, and those submaps against their
// neighbours.
absl::StatusOr<bool> SearchFromSubmaps(SharedGraph& graph, LoopCloser& closer,
                                       const std::set<SubmapId>& submaps,
                                       const BackendOptions& options,
                                       const std::function<bool()>& cancelled);

// Searches for trajectories by their shapes, wherever appearance cannot have placed them.
absl::StatusOr<bool> SearchForTrajectories(SharedGraph& graph, LoopCloser& closer,
                                           const std::set<TrajectoryId>& trajectories,
                                           const BackendOptions& options,
                                           const std::function<bool()>& cancelled);

}  // namespace voxhub
