// The pose-graph optimizer. It closes rotations in a relative state space, which survives a bad
// start, and then refines by Ceres or, where the graph is too large for that, by Graph-Seidel.
#pragma once

#include <cstddef>

#include <vector>
#include "server/backend/pose_graph/pose_graph.h"

namespace voxhub::graph {

struct OptimizerOptions {
  // This takes every loop for an inlier, even one that the rest of the graph contradicts.
  bool trust_loops = false;
  // This counts nodes and constraints together. Ceres needs about 2 kB for each.
  size_t max_ceres_size = 500'000;
};

struct OptimizerSummary {
  bool by_ceres = true;
  int iterations = 0;  // Of the second stage.
};

// Finds the poses from the constraints alone, and keeps those of the graph only if they are better.
// Loops that are plainly outliers are rejected.
template <int kDim>
OptimizerSummary Optimize(PoseGraph<kDim>& graph, const OptimizerOptions& options = {});

// This is the incremental form, for a graph that was optimized before it gained the constraints for
// whose index `is_new` holds. They may be far off.
template <int kDim>
void CloseNewLoops(PoseGraph<kDim>& graph, const std::vector<bool>& is_new);

// The second stage alone, for poses that are nearly right.
template <int kDim>
void OptimizeLocally(PoseGraph<kDim>& graph, const OptimizerOptions& options = {});

}  // namespace voxhub::graph
