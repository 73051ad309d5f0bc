// A robot sends these events to the back end. Their constraints are with the map's writer already.
#pragma once

#include <Eigen/Geometry>
#include <optional>
#include <variant>
#include <vector>

#include "gpu/tsdf_decay.h"
#include "server/map/map.h"
#include "server/options.h"
#include "storage/records.h"

namespace voxhub {

// This is a frame that another trajectory has too.
struct SharedFrame {
  FrameId in_other;
  Eigen::Isometry3d trajectory_T_camera;
};

struct SubmapOpened {
  SubmapId submap{};
  Eigen::Isometry3d trajectory_T_submap;
  std::optional<SubmapId> also_tracked;
  ConstraintRecord attachment;
  BackendOptions options;  // These are the robot's own.
  bool is_live = false;    // It is no replay, which would ask for its own refinement.
  bool is_lost = false;    // Nothing has measured the way from the last submap.
  std::optional<SharedFrame> shared_frame;  // The trajectory begins with it.
};

struct SubmapFinished {
  SubmapId submap{};
};

// This is the free range of a frame that carved a surface of the robot's submap.
struct CarvingEvent {
  gpu::FreeRangeImage free_range;
  Eigen::Isometry3d submap_T_camera;
  double decayed_m2 = 0;
};

struct KeyframeTaken {
  PoseRecord pose;
  Eigen::Isometry3d trajectory_T_camera;
  std::vector<ConstraintRecord> constraints;
  // These are dropped if the back end is far behind. The keyframe then looks for no loops.
  std::optional<KeyframeRecord> images;
  bool may_clear = false;  // The scene is not taken to be static.
  // If a surface has left the robot's submap since its last keyframe.
  std::vector<CarvingEvent> carving_events;
  std::optional<Sensors> sensors;  // These have the calibrations as the robot has estimated them.
  // The robot was given a hint since its last keyframe, which puts its trajectory about there.
  std::optional<MapCorrection> hint;
  std::optional<PositionFix> fix;
};

// A robot that updates the map has seen in this view what the map lacks, or no longer should have.
struct ChangedView {
  PoseRecord pose;    // Its submap and its pose in that are still to be found.
  FrameId reference;  // This is a keyframe nearby.
  Eigen::Isometry3d reference_T_camera;
  KeyframeRecord images;
  bool has_new_shape = false;  // Or else only its appearance is new.
  // These last, and lie where the map has free space. They are in the camera's frame.
  std::vector<Eigen::Vector3d> new_points;
};

struct SceneChanged {
  std::vector<ChangedView> views;
  BackendOptions options;
};

struct StreamEnded {
  // The robot may be back at once, so no work is done that would keep it waiting.
  bool broken = false;
};

using FrontendEvent =
    std::variant<SubmapOpened, SubmapFinished, KeyframeTaken, SceneChanged, StreamEnded>;

}  // namespace voxhub
