#pragma once

#include <optional>
#include <set>

#include "proto/status/macros.h"
#include "server/backend/place_recognition/keyframe_database.h"
#include "server/backend/pose_graph/map_graph.h"
#include "server/map/keyframe_loader.h"
#include "server/map/map.h"
#include "server/options.h"

namespace voxhub {

// Loads a stored keyframe. The map's writer must have been flushed.
inline absl::Status LoadKeyframe(const Map& map, const PoseRecord& keyframe,
                                 KeyframeLoader& loader) {
  ASSIGN_OR_RETURN(const KeyframeRecord record, map.store().ReadKeyframe(keyframe.frame));
  return loader.Load(record, keyframe.motion, map.SensorsOf(keyframe.frame.trajectory)).status();
}

// Merging, culling and bundle adjustment go by images alone, and leave such a trajectory as it is.
inline bool HasScanners(const Map& map, TrajectoryId trajectory) {
  return !map.SensorsOf(trajectory).scanners.empty();
}

// This is a read-only view of the back end's state. Its algorithms take it and return what should
// change, so that SharedGraph alone changes anything.
struct GraphView {
  // Returns whether the robot sent the keyframe's pose.
  bool IsGiven(FrameId keyframe) const {
    return graph.HasConstraint(NodeId::Of(keyframe), ConstraintKind::kGiven);
  }

  // Returns the submap that a node is, or is in.
  std::optional<SubmapId> SubmapOf(NodeId node) const {
    if (node.kind == NodeId::Kind::kSubmap) return SubmapId{node.owner};
    const auto entry = database.Find({TrajectoryId{node.owner}, node.frame_number});
    return entry ? std::optional(entry->pose.submap) : std::nullopt;
  }

  const Map& map;
  const graph::MapGraph& graph;
  const KeyframeDatabase& database;
  const std::set<SubmapId>& finished;
};

}  // namespace voxhub
