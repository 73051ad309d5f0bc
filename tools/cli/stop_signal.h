// Turns the first SIGINT or SIGTERM into a request to stop cleanly. A second one kills.
#pragma once

#include "absl/functional/function_ref.h"

namespace voxhub {

void CatchStopSignals();
bool StopRequested();
// It calls `poll` several times a second, and also returns once that returns true.
void AwaitStop(absl::FunctionRef<bool()> poll = [] { return false; });

// These turn SIGHUP into a request to reload. Each request is taken once.
void CatchReloadSignal();
bool TakeReloadRequest();

}  // namespace voxhub
