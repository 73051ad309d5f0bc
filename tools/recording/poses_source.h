// Camera poses that lie beside a recording's images.
#pragma once

#include <filesystem>
#include <optional>

#include "tools/recording/recording.h"
#include "tools/recording/trajectory_file.h"

namespace voxhub {

// Reads a table of poses or of matrices, Open3D's JSON, or a folder with a matrix for each frame.
// Poses that have no stamps get those of the frames of `recording`, or else their numbers.
absl::StatusOr<Trajectory> ReadPoses(const std::filesystem::path& path, const Warn& warn,
                                     const Recording* recording = nullptr);

// What ReadPoses takes to get the ground truth of a recording, if it has any.
std::optional<std::filesystem::path> FindGroundTruth(const std::filesystem::path& folder);

}  // namespace voxhub
