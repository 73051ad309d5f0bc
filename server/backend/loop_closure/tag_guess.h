#pragma once

#include <optional>
#include <set>
#include <span>

#include "server/backend/loop_closure/loop_detection.h"
#include "server/backend/shared_graph.h"

namespace voxhub {

// Returns where a keyframe is by a tag that the map has seen before, from outside the `tracked`
// submaps. A join that puts the robot in another place is rejected, unless it is confirmed.
std::optional<LoopQuery::Guess> GuessByTags(SharedGraph& graph, FrameId keyframe,
                                            std::span<const TagPose> tags,
                                            const std::set<SubmapId>& tracked);

}  // namespace voxhub
