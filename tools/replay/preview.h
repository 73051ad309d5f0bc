#pragma once

#include <span>
#include <string>

#include "absl/status/statusor.h"
#include "proto/codecs/image.h"
#include "tools/recording/trajectory_file.h"
#include "voxhub/connection.h"

namespace voxhub {

// A picture of a map from outside and above, with the cameras' paths. Walls and ceilings are
// invisible from behind, so it shows the inside of rooms. `paths` are not empty.
absl::StatusOr<Image<Rgb>> RenderPreview(const client::Connection& connection,
                                         const std::string& map, std::span<const Trajectory> paths);

// This is the 2D map with the paths, for robots whose lasers give no surface.
absl::StatusOr<Image<Rgb>> RenderPlan(const client::Connection& connection, const std::string& map,
                                      std::span<const Trajectory> paths);

}  // namespace voxhub
