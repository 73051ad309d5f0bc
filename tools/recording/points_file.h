#pragma once

#include <Eigen/Core>
#include <string>
#include <vector>
#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

namespace voxhub {

// "x y z", parted by spaces, tabs, commas or semicolons.
absl::StatusOr<Eigen::Vector3d> ParsePoint(absl::string_view text);

// A point on each line. Comments, blank lines and a header are passed over. Any other line is an
// error, since answers go by the order of the points.
absl::StatusOr<std::vector<Eigen::Vector3d>> ParsePoints(absl::string_view text,
                                                         const std::string& name);

}  // namespace voxhub
