#pragma once

#include <string>

#include "absl/status/statusor.h"

namespace voxhub {

// Returns the links and joints alone, in a form that is safe to give to urdfdom. It names the line
// of what that would not, or would stumble over: bad XML, xacro, degrees, and links that are no
// tree.
absl::StatusOr<std::string> ScreenUrdf(const std::string& text);

}  // namespace voxhub
