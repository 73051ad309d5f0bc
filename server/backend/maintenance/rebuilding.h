#pragma once

#include <optional>
#include <vector>

#include "absl/status/statusor.h"
#include "server/backend/graph_view.h"
#include "server/backend/map_edit.h"

namespace voxhub {

// Returns how far the graph would move a surface of the submap, beyond moving it rigidly.
double DeformationM(const GraphView& view, SubmapId submap);

// Returns where the graph has the submap's keyframes, in the frame that a rebuild will give it.
RebuildOrder RebuildOrderOf(const GraphView& view, SubmapId submap);

bool IsSameOrder(const RebuildOrder& a, const RebuildOrder& b);

// Returns all poses of a submap, as its keyframes have moved them. Its frame stays.
absl::StatusOr<std::vector<PoseRecord>> DeformedPoses(const GraphView& view, SubmapId submap);

// Re-integrates a finished submap by that order, unless another server has `made` its grids.
absl::StatusOr<MapEdit> PlanRebuild(const GraphView& view, KeyframeLoader& loader, SubmapId submap,
                                    std::optional<GridRecord> made);

}  // namespace voxhub
