// This accepts pending loops by a chi-square gate against the active constraints, whose own error
// is allowed for.
#pragma once

#include "server/backend/pose_graph/pose_graph.h"

namespace voxhub::graph {

// Builds the graph up from its odometry, with no optimization. The loops with the shortest cycles
// come first, and each that gets in shortens the cycles of the rest.
template <int kDim>
void GateLoops(PoseGraph<kDim>& graph);

// The poses must be optimized. Returns whether any pending loop got in.
template <int kDim>
bool AdmitNearLoops(PoseGraph<kDim>& graph);

}  // namespace voxhub::graph
