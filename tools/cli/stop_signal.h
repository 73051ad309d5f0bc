// Turns the first SIGINT or SIGTERM into a request to stop cleanly. A second one kills.
#pragma once

#include "absl/functional/function_ref.h"

namespace voxhub {

void CatchStopSignals();
bool StopRequested();
// It also returns once `has_failed` does.
void AwaitStop(absl::FunctionRef<bool()> has_failed = [] { return false; });

}  // namespace voxhub
