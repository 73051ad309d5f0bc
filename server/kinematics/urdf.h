#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "server/kinematics/kinematic_tree.h"

namespace voxhub {

// It opens no file. A floating or planar joint at the root counts as fixed, since the base has its
// own pose.
absl::StatusOr<KinematicTree> ParseUrdf(const std::string& text);

}  // namespace voxhub
