#pragma once

#include <optional>
#include <string>

#include "tools/recording/pose_convention.h"
#include "tools/recording/recording.h"

namespace voxhub {

// Tests given poses by whether they carry the depth of some frames onto that of others. If they do
// not, it returns a warning that names the convention which fits best.
std::optional<std::string> CheckPoses(const Recording& recording, const Trajectory& poses,
                                      const PoseConvention& given);

}  // namespace voxhub
