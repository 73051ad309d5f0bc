#pragma once

#include "absl/status/status.h"
#include "server/closing/survey.h"

namespace voxhub {

// How far the graph would move a surface of the submap, beyond what moving it rigidly does.
double BendM(const Survey& survey, SubmapId submap);

// Fuses the keyframes of a finished submap anew, where the graph has them.
absl::Status Rebuild(Survey& survey, SubmapId submap);

}  // namespace voxhub
