// A camera that stands still takes a keyframe whenever its scene changes. These functions bound how
// many of those are kept.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "absl/status/statusor.h"
#include "server/backend/graph_view.h"
#include "server/backend/map_edit.h"

namespace voxhub {

// Returns the keyframes of a trajectory that have the same view as this one, oldest first.
std::vector<PoseRecord> KeyframesWithView(const GraphView& view, FrameId keyframe);

// If those are too many, it culls the one that the others miss least. A finished submap that so
// loses its last keyframe loses its grids too, and only holds the poses of its frames.
absl::StatusOr<std::optional<MapEdit>> PlanCulling(const Map& map, const KeyframeDatabase& database,
                                                   KeyframeLoader& loader,
                                                   std::span<const PoseRecord> keyframes);

}  // namespace voxhub
