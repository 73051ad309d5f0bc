// These functions gather the measurements of a refinement.
#pragma once

#include <map>
#include <vector>

#include "absl/status/statusor.h"
#include "server/backend/graph_view.h"

namespace voxhub {

// Registers some keyframes of a submap to the submaps around them, and returns the loops.
absl::StatusOr<std::vector<ConstraintRecord>> RegisterToNeighbours(const GraphView& view,
                                                                   KeyframeLoader& loader,
                                                                   SubmapId submap,
                                                                   const BackendOptions& options);

bool AllPosesAreGiven(const GraphView& view);

}  // namespace voxhub
