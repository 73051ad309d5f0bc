#pragma once

#include <filesystem>
#include <functional>

#include "absl/status/status.h"
#include "tools/recording/recording.h"
#include "tools/simulator/scenario.h"

namespace voxhub::sim {

// Writes a copy of a recording in which a scenario's movers pass in front of the camera. Its ground
// truth places them, and must be z-up. Calls `on_frame` from any thread as each frame is done.
absl::Status WriteOverlaid(const Recording& recording, const Trajectory& truth,
                           const Scenario& scenario, const std::filesystem::path& folder,
                           const std::function<void()>& on_frame);

}  // namespace voxhub::sim
