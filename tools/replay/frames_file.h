// frames.csv has the state of each frame, the reason for it, and the figures of its fit.
#pragma once

#include <filesystem>
#include <span>

#include "absl/status/status.h"
#include "tools/recording/trajectory_file.h"
#include "voxhub/robot.h"

namespace voxhub {

// This is what the server said of a frame while it was streamed, but for the pose.
struct FrameReport {
  static FrameReport Of(const client::FramePose& pose);

  int64_t stamp_ns = 0;
  client::TrackingState state = client::TrackingState::kLost;
  client::TrackingReason reason = client::TrackingReason::kUnknown;
  client::Fit fit;
  double moving_share = 0;
  size_t free_direction_count = 0;
  // These are the roots of the traces of the covariance's two blocks.
  double sigma_m = 0;
  double sigma_rad = 0;
};

// Writes a row for each pose of the trajectory. The reports are in the order of their stamps.
absl::Status WriteFrames(const std::filesystem::path& path, const Trajectory& trajectory,
                         std::span<const FrameReport> reports);

}  // namespace voxhub
