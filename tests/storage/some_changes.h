#pragma once

#include "storage/map_store.h"
#include "tools/simulator/exact_frames.h"

namespace voxhub {

inline constexpr TrajectoryId kTrajectory{1};
inline constexpr SubmapId kSubmap{1};

inline constexpr FrameId kKeyframe{kTrajectory, 7};

// A store looks only at the tag of a checkpoint.
inline constexpr const char* kSomeCheckpoint = "\x0a\x08voxhub/2 page 7";

// A TSDF begins with its voxel size, which a check compares with the map's.
inline std::string SomeGrid() {
  constexpr float kVoxelSizeM = 0.03f;
  return std::string(reinterpret_cast<const char*>(&kVoxelSizeM), sizeof(float)) +
         std::string(99'996, 'x');
}

// A record of each kind.
inline MapChanges SomeChanges() {
  const Eigen::Isometry3d pose = Looking({1, 2, 3}, 0.4, 0.5);
  const ConstraintRecord loop{{ConstraintKind::kLoop, NodeId::Of(kSubmap), NodeId::Of(kKeyframe)},
                              pose,
                              gpu::Matrix6d::Constant(3),
                              ConstraintStatus::kAccepted};
  return {
      .trajectories =
          {{kTrajectory, "Zoë's", {kOddCamera, 5000, pose.inverse()}, kTrajectory, pose, "stream"}},
      .submaps = {{kSubmap, kTrajectory, pose * pose}},
      .poses = {{{kTrajectory, 1}, -5, kSubmap, pose, TrackingState::kLost},
                {kKeyframe, 1305031102160407001, kSubmap, pose}},
      .keyframes = {{kKeyframe,
                     {Encoding::kDepthUint16, kOddCamera.width, 1, {"a\0b", 3}},
                     {},
                     {.x = {2, 3, 4}},
                     {{2, pose, {.data = "rear"}}},
                     {.data = "hand"},
                     {.data = "replaced"}}},
      .dynamic_mask = {{kKeyframe, 0, {.data = "cat"}}, {kKeyframe, 2, {.data = "dog"}}},
      .features = {{kKeyframe, "corners"}},
      .grids = {{kSubmap, {"", SomeGrid()}}},
      .checkpoints = {{kTrajectory, kSomeCheckpoint}},
      .constraints = {{loop.id, loop}}};
}

}  // namespace voxhub
