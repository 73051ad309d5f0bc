#pragma once

#include <vector>

#include "server/backend/loop_closure/loop_verification.h"
#include "server/backend/survey.h"

namespace voxhub {

// Proves the leads of the keyframe that is on the stage, in their order, and adds a doubted loop to
// the graph for each submap that bears one out.
std::vector<ConstraintId> AddLoops(Survey& survey, FrameId keyframe,
                                   const std::vector<LoopCandidate>& candidates);

// For a robot's latest keyframe, which is on the stage. Returns whether the graph has new
// poses or components.
bool CloseLoops(Survey& survey, Survey::TrajectoryState& state, FrameId keyframe,
                const Features& features);

}  // namespace voxhub
