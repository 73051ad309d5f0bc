#pragma once

#include <chrono>
#include <functional>
#include <future>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "tools/recording/pose_history.h"
#include "tools/recording/recording.h"
#include "tools/replay/frames_file.h"
#include "voxhub/connection.h"

namespace voxhub {

struct ReplayOptions {
  std::string map;
  std::optional<double> voxel_size_m;
  client::Assumptions assumptions;
  client::OptionValues options;
  bool localize = false;
  bool update = false;
  bool calibrate = false;
  // A live robot sends raw images at the recording's pace.
  bool live = false;
  bool lossless = false;
  // If given, the robots stream over this, and only the other calls use the usual connection.
  std::optional<client::Connection> link;
  // How long to wait for a server that is lost.
  std::chrono::milliseconds patience{};
  // If given, frames are fused at these poses and not tracked.
  std::optional<PoseHistory> map_T_camera;
  std::optional<Eigen::Isometry3d> initial_pose;
  Warn warn;
  // Called before each frame. Returning false ends the replay early, but cleanly.
  std::function<bool()> on_frame = [] { return true; };
};

struct ReplayResult {
  Trajectory live;    // As returned while streaming.
  Trajectory smooth;  // The poses for controllers.
  uint32_t trajectory_id = 0;
  // Of the last pose. 0 if the robot was to localize, and never did.
  uint32_t component = 0;
  size_t first_in_component = 0;  // The live poses before this one are in another frame.
  size_t odometry_only_frames = 0;
  size_t lost_frames = 0;
  size_t skipped_frames = 0;
  std::vector<std::string> warnings;        // These are the first hundred.
  std::vector<FrameReport> reports;         // Each live pose has one.
  std::chrono::nanoseconds mapping_time{};  // The server's, for all frames.
  // A live robot has these. A latency runs from when a frame was due until the server's pose came.
  std::vector<double> latencies_s;
  double sent_bits_per_s = 0;
  // As estimated at the end.
  Eigen::Vector3d gyroscope_bias = Eigen::Vector3d::Zero();
  std::chrono::nanoseconds odometry_clock_offset{};
  Eigen::Vector3d accelerometer_bias = Eigen::Vector3d::Zero();
  std::chrono::nanoseconds imu_clock_offset{};
  // Of an articulated robot: a row for each live pose that had a posture, and the last of those.
  JointTable joints;
  JointTable joint_sigmas;
  std::optional<client::Posture> posture;
  std::optional<client::Calibration> calibration;
};

// Plays the robot that made a recording. A frame that cannot be used is skipped with a warning.
// `started` is set once the robot has its trajectory, or broken if it gets none.
absl::StatusOr<ReplayResult> Replay(const client::Connection& connection,
                                    const Recording& recording, const ReplayOptions& options,
                                    std::promise<void> started);

// The poses as the map has them now. A robot that localized has left none there; it gets its live
// ones, and those from before it knew its place are carried back from the first that did.
absl::StatusOr<Trajectory> FinalTrajectory(const client::Connection& connection,
                                           const std::string& map, const ReplayResult& result);

}  // namespace voxhub
