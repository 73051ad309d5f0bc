// The second stage of the optimizer: Levenberg-Marquardt on all poses at once.
#pragma once

#include "server/backend/pose_graph/spanning_forest.h"

namespace voxhub::graph {

enum class LoopCost {
  kSquared,
  kRobust,  // A loop that is far off pulls less and less.
};

// The roots of `forest` stay. Returns the number of iterations.
template <int kDim>
int RefineByCeres(PoseGraph<kDim>& graph, const SpanningForest& forest, LoopCost loop_cost);

}  // namespace voxhub::graph
