// These functions gather the measurements of a refinement.
#pragma once

#include <map>
#include <vector>

#include "absl/status/statusor.h"
#include "server/backend/graph_view.h"
#include "server/backend/pose_graph/bundle_adjustment.h"

namespace voxhub {

// Registers some keyframes of a submap to the submaps around them, and returns the loops.
absl::StatusOr<std::vector<ConstraintRecord>> RegisterToNeighbours(const GraphView& view,
                                                                   KeyframeLoader& loader,
                                                                   SubmapId submap,
                                                                   const BackendOptions& options);

// Returns the observations of each landmark. `index` numbers the nodes as the optimizer does.
std::vector<std::vector<graph::Observation>> ObserveLandmarks(const GraphView& view,
                                                              const std::map<NodeId, int>& index);

bool AllPosesAreGiven(const GraphView& view);

}  // namespace voxhub
