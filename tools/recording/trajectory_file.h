// Poses as text: `stamp tx ty tz qx qy qz qw`.
#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <filesystem>
#include <span>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "tools/recording/table.h"

namespace voxhub {

struct StampedPose {
  int64_t stamp_ns = 0;
  Eigen::Isometry3d pose;
};

// In order of time.
using Trajectory = std::vector<StampedPose>;

// From tx ty tz qx qy qz qw.
absl::StatusOr<Eigen::Isometry3d> PoseFromNumbers(std::span<const double> numbers);
std::string FormatPose(const Eigen::Isometry3d& pose, const char* separator = " ");

// Skips bad lines with a warning, and fails if there are no others.
absl::StatusOr<Trajectory> ReadTrajectory(const std::filesystem::path& path, const Warn& warn,
                                          StampUnit unit = {});
absl::Status WriteTrajectory(const std::filesystem::path& path, const Trajectory& trajectory);

}  // namespace voxhub
