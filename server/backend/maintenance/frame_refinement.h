#pragma once

#include <span>
#include <vector>

#include "absl/status/statusor.h"
#include "server/backend/graph_view.h"
#include "server/backend/maintenance/keyframe_cache.h"
#include "server/bundle/velocity_prior.h"

namespace voxhub {

// Returns what the poses around one say of its velocity. They are those of one submap, in order.
VelocityPrior VelocityAmong(std::span<const PoseRecord> poses, size_t index);

// Returns all poses of a submap, as they are after bundle adjustment. A keyframe is where the graph
// has it. Any other frame is solved again from its sketch against the keyframes near it, even if it
// was lost. One with no sketch, or that cannot be placed, follows the frames around it.
absl::StatusOr<std::vector<PoseRecord>> RefineFrames(const GraphView& view, KeyframeCache& cache,
                                                     SubmapId submap);

}  // namespace voxhub
