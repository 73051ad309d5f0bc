#pragma once

#include <Eigen/Geometry>
#include <map>
#include <optional>
#include <vector>

#include "server/features/features.h"
#include "server/map/map.h"

namespace voxhub {

// This is a change to submaps that was planned with no lock held. Its poses are relative to their
// submaps, so it stays true if a loop moves those meanwhile.
struct MapEdit {
  // A submap gets a new frame. Both poses are as of the plan.
  struct Reanchoring {
    SubmapId submap{};
    Eigen::Isometry3d map_T_old;
    Eigen::Isometry3d map_T_new;
  };

  MapUpdate update;
  std::vector<PoseRecord> keyframes;  // These have new poses, or are in other submaps.
  std::optional<Reanchoring> reanchoring;
  std::map<NodeId, NodeId> successors;  // The constraints of a node that goes pass to these.
  std::vector<ConstraintId> removed_constraints;
  std::vector<ConstraintRecord> constraints;
  std::vector<PoseRecord> new_keyframes;  // Each is tied to its submap alone.
  std::map<FrameId, Features> features;   // These are stored and indexed.
  std::vector<NodeId> erased_nodes;       // They go with their constraints.
};

}  // namespace voxhub
