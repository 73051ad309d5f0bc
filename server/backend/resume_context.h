#pragma once

#include <Eigen/Geometry>
#include "server/map/map.h"

namespace voxhub {

// A robot that resumes goes on from this. The poses are in its trajectory's frame; see
// MapCorrection.
struct ResumeContext {
  MapCorrection correction;
  // The one that its last frame is in.
  SubmapId submap{};
  SubmapPtr grids;
  Eigen::Isometry3d trajectory_T_submap;
  // Its next keyframe gets a constraint from this node.
  NodeId anchor;
  Eigen::Isometry3d trajectory_T_anchor;
};

}  // namespace voxhub
