// These functions change what people have placed in a map. Each returns when that is stored.
#pragma once

#include <optional>
#include <string>

#include "server/backend/shared_graph.h"
#include "server/map/anchors.h"

namespace voxhub {

// It replaces an anchor of that name, unless that is surveyed.
absl::Status SetAnchor(SharedGraph& graph, const std::string& name, const PlacedAnchor& place,
                       const std::optional<Zone>& zone);
absl::Status DeleteAnchor(SharedGraph& graph, const std::string& name);

// An empty image removes the plan.
absl::Status SetFloorPlan(SharedGraph& graph, const std::string& image, const PlacedAnchor& place,
                          double pixel_m);

}  // namespace voxhub
