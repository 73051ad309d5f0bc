#pragma once

#include <Eigen/Geometry>
#include <vector>

#include "server/backend/place_recognition/keyframe_database.h"
#include "server/backend/pose_graph/map_graph.h"

namespace voxhub {

// This is how the pose graph has deformed a submap. Each frame moves with the keyframes near it.
class SubmapDeformation {
 public:
  // `keyframes` are those of one submap.
  SubmapDeformation(const std::vector<KeyframeEntry>& keyframes, const graph::MapGraph& graph);

  // For a frame of that submap, which must have a keyframe.
  Eigen::Isometry3d MapFromCamera(const PoseRecord& pose) const;

 private:
  struct ControlPoint {
    FrameId keyframe;
    Eigen::Isometry3d submap_T_camera;
    Eigen::Isometry3d map_T_submap;  // As this keyframe has it.
  };

  std::vector<ControlPoint> controls_;
};

}  // namespace voxhub
