#pragma once

#include "absl/status/statusor.h"
#include "server/backend/events.h"
#include "server/backend/graph_view.h"
#include "server/backend/maintenance/masking.h"
#include "server/backend/map_edit.h"

namespace voxhub {

// Plans what the views of a robot that updates the map do to it. They clear what they see through,
// and become keyframes of the submaps that they are in. Each is tied to its submap alone, so no
// pose of the map changes. It takes the place of an earlier update's keyframe that looks the same.
absl::StatusOr<MapEdit> PlanUpdate(const GraphView& view, Map& map, KeyframeLoader& loader,
                                   KeyframeMasker& masker, const SceneChanged& event);

}  // namespace voxhub
