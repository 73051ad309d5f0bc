#pragma once

#include "absl/status/status.h"
#include "server/backend/events.h"
#include "server/backend/survey.h"

namespace voxhub {

// Takes what a new keyframe sees through out of the finished submaps and their keyframes, and out
// of the earlier keyframes of its own submap. It must be on the stage, and may not stay there.
absl::Status ClearChanges(Survey& survey, const Survey::TrajectoryState& state,
                          const KeyframeTaken& event);

}  // namespace voxhub
