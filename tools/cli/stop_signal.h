// Turns the first SIGINT or SIGTERM into a request to stop cleanly. A second one kills.
#pragma once

namespace voxhub {

void CatchStopSignals();
bool StopRequested();
void AwaitStop();

}  // namespace voxhub
