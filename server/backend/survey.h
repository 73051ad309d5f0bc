#pragma once

#include <Eigen/Geometry>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <vector>

#include "absl/status/statusor.h"
#include "server/backend/maintenance/masking.h"
#include "server/backend/place_recognition/keyframe_database.h"
#include "server/backend/pose_graph/map_graph.h"
#include "server/map/keyframe_loader.h"
#include "server/map/map.h"

namespace voxhub {

// All that loop closure knows of a map. One thread at a time, but for the atlas.
struct Survey {
  // A robot that is streaming.
  struct TrajectoryState {
    TrajectoryId trajectory{};
    MapCorrection correction;
    // Its latest keyframe, or its origin before there is one.
    NodeId last;
    Eigen::Isometry3d trajectory_T_last = Eigen::Isometry3d::Identity();
    std::optional<SubmapId> last_submap;  // That keyframe's.
    // The submaps that it tracks against, with which it needs no loops.
    std::set<SubmapId> tracked;

    // Where it last found a loop that is in force.
    std::optional<Eigen::Isometry3d> trajectory_T_closure;
    // Where its latest loop would put it, while that is in doubt.
    std::optional<MapCorrection> pending_correction;
  };

  static absl::StatusOr<std::unique_ptr<Survey>> Load(Map& map);
  explicit Survey(Map& map);

  // Reads the features of the keyframes that were loaded into the atlas, which takes seconds for a
  // large map. It may run beside the other calls.
  void IndexKeyframes();

  // Brings a keyframe from the store onto the stage. The writer must have been flushed.
  absl::Status Stage(FrameId keyframe);
  // Extracts and stores the features, and leaves the keyframe on the stage.
  absl::StatusOr<Features> Describe(const PoseRecord& pose, const KeyframeRecord& keyframe);

  bool IsGiven(FrameId keyframe) const;

  // Moves the map to where the graph has it.
  void PublishPoses();
  // Adds the links that changed.
  void Publish(MapUpdate update = {});

  Map& map;
  KeyframeDatabase database;
  graph::MapGraph graph;
  KeyframeLoader loader;
  KeyframeMasker masker;
  std::map<TrajectoryId, TrajectoryState> trajectories;
  std::set<SubmapId> finished;
  std::vector<FrameId> unindexed;
};

}  // namespace voxhub
