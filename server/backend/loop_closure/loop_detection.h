#pragma once

#include <vector>

#include "server/backend/graph_view.h"
#include "server/backend/loop_closure/loop_verification.h"

namespace voxhub {

// Verifies the candidates of the keyframe that is loaded, in their order. Returns a pending loop
// constraint for each submap that bears one out.
std::vector<ConstraintRecord> DetectLoops(const GraphView& view, KeyframeLoader& loader,
                                          FrameId keyframe,
                                          const std::vector<LoopCandidate>& candidates,
                                          const BackendOptions& options);

}  // namespace voxhub
