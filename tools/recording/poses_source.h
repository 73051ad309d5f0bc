// Camera poses that lie beside a recording's images.
#pragma once

#include <filesystem>
#include <optional>

#include "tools/recording/trajectory_file.h"

namespace voxhub {

// From a trajectory file, or from a folder with a matrix for each frame in NAME-NUMBER.pose.txt.
absl::StatusOr<Trajectory> ReadPoses(const std::filesystem::path& path, const Warn& warn);

// What ReadPoses takes to get the ground truth of a recording, if it has any.
std::optional<std::filesystem::path> FindGroundTruth(const std::filesystem::path& folder);

}  // namespace voxhub
