#pragma once

#include <optional>

#include "absl/status/statusor.h"
#include "server/backend/graph_view.h"
#include "server/backend/map_edit.h"

namespace voxhub {

// A finished submap is merged if loops have aligned it with older ones that hold most of what it
// saw. Its redundant keyframes are culled, and all its frames keep their poses. If those older
// submaps are of its own trajectory, the other keyframes are integrated into them. Otherwise it
// stays and is rebuilt from them, so that no grid mixes two trajectories and their join can still
// be withdrawn.
absl::StatusOr<std::optional<MapEdit>> PlanMerge(const GraphView& view, KeyframeLoader& loader,
                                                 SubmapId submap);

}  // namespace voxhub
