// The pose-graph optimizer. It closes rotations in a relative state space, which survives a bad
// start, and then refines by Ceres or, where the graph is too large for that, by Graph-Seidel.
#pragma once

#include <cstddef>

#include "server/backend/pose_graph/pose_graph.h"

namespace voxhub::graph {

struct OptimizerOptions {
  // Take every loop for true, even one that the rest of the graph belies.
  bool trust_loops = false;
  // Nodes and links together. Ceres needs about 2 kB for each.
  size_t max_ceres_size = 500'000;
};

struct OptimizerSummary {
  bool by_ceres = true;
  int iterations = 0;  // Of the second stage.
};

// Finds the poses from the links alone, and keeps those of the graph only if they are better. Loops
// that are plainly false are put out of force.
template <int kDim>
OptimizerSummary Optimize(PoseGraph<kDim>& graph, const OptimizerOptions& options = {});

// The incremental form, for a graph that was optimized before and has gained links. Puts loops in
// and out of force, and returns whether it had to move the poses for that.
template <int kDim>
bool UpdateIncrementally(PoseGraph<kDim>& graph, const OptimizerOptions& options = {});

// The second stage alone, for poses that are nearly right.
template <int kDim>
void OptimizeLocally(PoseGraph<kDim>& graph, const OptimizerOptions& options = {});

}  // namespace voxhub::graph
