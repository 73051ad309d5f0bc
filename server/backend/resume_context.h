#pragma once

#include <Eigen/Geometry>
#include "server/map/map.h"

namespace voxhub {

// What a robot that resumes takes up from. The poses are in its own frame; see MapCorrection.
struct ResumeContext {
  MapCorrection correction;
  // The one that its last frame is in.
  SubmapId submap{};
  SubmapPtr grids;
  Eigen::Isometry3d trajectory_T_submap;
  // What its next keyframe is to be linked to.
  NodeId anchor;
  Eigen::Isometry3d trajectory_T_anchor;
};

}  // namespace voxhub
