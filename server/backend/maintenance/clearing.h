#pragma once

#include <optional>
#include <set>

#include "absl/status/statusor.h"
#include "server/backend/events.h"
#include "server/backend/graph_view.h"
#include "server/backend/maintenance/masking.h"

namespace voxhub {

// Returns the update that removes what a new keyframe sees through: from the finished submaps and
// their keyframes, and from the earlier keyframes of its own submap. The keyframe must be loaded,
// and may not stay so. Its robot tracks against the submaps in `tracked`.
absl::StatusOr<std::optional<MapUpdate>> PlanClearing(const GraphView& view, KeyframeLoader& loader,
                                                      KeyframeMasker& masker,
                                                      const std::set<SubmapId>& tracked,
                                                      const KeyframeTaken& event,
                                                      const BackendOptions& options);

}  // namespace voxhub
