#pragma once

#include <chrono>
#include <functional>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "tools/recording/pose_history.h"
#include "tools/recording/recording.h"
#include "voxhub/connection.h"

namespace voxhub {

struct ReplayOptions {
  std::string map;
  std::optional<double> voxel_size_m;
  client::Assumptions assumptions;
  // If given, frames are fused at these poses and not tracked.
  std::optional<PoseHistory> map_T_camera;
  Warn warn;
  // Called before each frame. Returning false ends the replay early, but cleanly.
  std::function<bool()> on_frame = [] { return true; };
};

struct ReplayResult {
  Trajectory live;    // As returned while streaming.
  Trajectory smooth;  // The poses for controllers.
  Trajectory final;   // As the map has them at the end.
  size_t odometry_only_frames = 0;
  size_t lost_frames = 0;
  size_t skipped_frames = 0;
  std::chrono::nanoseconds mapping_time{};  // The server's, for all frames.
  // As estimated at the end.
  Eigen::Vector3d gyroscope_bias = Eigen::Vector3d::Zero();
  std::chrono::nanoseconds odometry_clock_offset{};
};

// Plays the robot that made a recording. A frame that cannot be used is skipped with a warning.
absl::StatusOr<ReplayResult> Replay(const client::Connection& connection,
                                    const Recording& recording, const ReplayOptions& options);

}  // namespace voxhub
