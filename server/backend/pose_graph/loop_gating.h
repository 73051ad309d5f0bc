// Lets doubted loops in by how they fit the links in force, whose own error is allowed for.
#pragma once

#include "server/backend/pose_graph/pose_graph.h"

namespace voxhub::graph {

// Builds the graph up from its sure links, with no optimization. The loops with the shortest cycles
// come first, and each that gets in shortens the cycles of the rest.
template <int kDim>
void GateLoops(PoseGraph<kDim>& graph);

// For poses that are optimized. Returns whether any doubted loop got in.
template <int kDim>
bool AdmitNearLoops(PoseGraph<kDim>& graph);

}  // namespace voxhub::graph
