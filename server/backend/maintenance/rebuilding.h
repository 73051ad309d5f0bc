#pragma once

#include <optional>
#include <vector>

#include "absl/status/statusor.h"
#include "server/backend/graph_view.h"

namespace voxhub {

// Returns how far the graph would move a surface of the submap, beyond moving it rigidly.
double DeformationM(const GraphView& view, SubmapId submap);

// Returns where the graph has the submap's keyframes, in the frame that a rebuild will give it.
RebuildOrder RebuildOrderOf(const GraphView& view, SubmapId submap);

struct SubmapRebuild {
  MapUpdate update;
  std::vector<PoseRecord> keyframes;
};

// Re-integrates a finished submap by that order, unless another server has `made` its grids.
absl::StatusOr<SubmapRebuild> PlanRebuild(const GraphView& view, KeyframeLoader& loader,
                                          SubmapId submap, std::optional<GridRecord> made);

}  // namespace voxhub
