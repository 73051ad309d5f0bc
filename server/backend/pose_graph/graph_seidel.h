// Graph-Seidel (Peasley and Birchfield) moves one node at a time to where its constraints want it.
// It needs no matrix, so it refines graphs of any size, but only locally.
#pragma once

#include "server/backend/pose_graph/spanning_forest.h"

namespace voxhub::graph {

// The roots of `forest` stay. Returns the number of sweeps.
template <int kDim>
int RefineByGraphSeidel(PoseGraph<kDim>& graph, const SpanningForest& forest);

}  // namespace voxhub::graph
