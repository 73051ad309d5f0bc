// The flags that name a part of a map, or a place in it.
#pragma once

#include <Eigen/Geometry>
#include <optional>
#include <string>
#include "absl/status/statusor.h"
#include "voxhub/types.h"

namespace voxhub {

// Both take an empty text for the default, and name their flag in an error.
absl::StatusOr<std::optional<Eigen::AlignedBox3d>> ParseRegion(const std::string& text);
absl::StatusOr<client::HeightBand> ParseBand(const std::string& text);

absl::StatusOr<Eigen::Isometry3d> ParsePose(const std::string& text);

}  // namespace voxhub
