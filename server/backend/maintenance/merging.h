#pragma once

#include <map>
#include <optional>
#include <vector>

#include "absl/status/statusor.h"
#include "server/backend/graph_view.h"

namespace voxhub {

struct SubmapMerge {
  MapUpdate update;
  std::vector<PoseRecord> kept_keyframes;  // Each is in its new submap.
  std::map<NodeId, NodeId> successors;     // The constraints of a node that goes pass to these.
};

// A finished submap merges into older ones if loops have aligned it with them and they hold most of
// what it saw. Its keyframes that saw something new are integrated into them, and the others are
// culled. All its frames keep their poses.
absl::StatusOr<std::optional<SubmapMerge>> PlanMerge(const GraphView& view, KeyframeLoader& loader,
                                                     SubmapId submap);

}  // namespace voxhub
