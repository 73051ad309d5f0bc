#pragma once

#include "absl/status/statusor.h"
#include "server/backend/survey.h"

namespace voxhub {

// Dissolves a finished submap into older ones, if loops have aligned it with them and they hold
// most of what it saw. Its keyframes that saw something new are fused into them, and the others go.
// All its frames keep their poses. Returns whether it did.
absl::StatusOr<bool> MergeIfRedundant(Survey& survey, SubmapId submap);

}  // namespace voxhub
