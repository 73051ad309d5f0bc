#pragma once

#include <set>

#include "proto/status/macros.h"
#include "server/backend/place_recognition/keyframe_database.h"
#include "server/backend/pose_graph/map_graph.h"
#include "server/map/keyframe_loader.h"
#include "server/map/map.h"

namespace voxhub {

// This is a read-only view of GlobalSlam's state. The back end's algorithms take it and return what
// should change, so that GlobalSlam alone changes anything.
struct GraphView {
  // Returns whether the robot sent the keyframe's pose.
  bool IsGiven(FrameId keyframe) const {
    return graph.constraints().contains(
        {ConstraintKind::kGiven, NodeId::Of(kFirstTrajectory), NodeId::Of(keyframe)});
  }

  // Loads a stored keyframe. The map's writer must have been flushed.
  absl::Status Load(const PoseRecord& keyframe, KeyframeLoader& loader) const {
    ASSIGN_OR_RETURN(const KeyframeRecord record, map.store().ReadKeyframe(keyframe.frame));
    return loader.Load(record, keyframe.motion, map.SensorsOf(keyframe.frame.trajectory)).status();
  }

  const Map& map;
  const graph::MapGraph& graph;
  const KeyframeDatabase& database;
  const std::set<SubmapId>& finished;
};

}  // namespace voxhub
