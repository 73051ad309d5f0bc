// This finds the inliers among the loops of a graph file by their consistency with the odometry and
// with each other, and needs no optimization (compare RRR and PCM).
//
// Loops that join the same two trajectory segments, and agree on their relative pose, form a
// cluster. A cluster is accepted if it is large enough, if it passes a chi-square test against the
// odometry's covariance, and if no larger one contradicts it.
#pragma once

#include <vector>

#include "server/backend/pose_graph/pose_graph.h"

namespace voxhub::graph {

// Returns for each constraint whether it is a loop of an accepted cluster.
template <int kDim>
std::vector<bool> CheckLoopConsistency(const PoseGraph<kDim>& graph);

// Estimates by what factor the covariances of the constraints understate their errors. Files often
// have them far off.
template <int kDim>
double NoiseScale(const PoseGraph<kDim>& graph);

}  // namespace voxhub::graph
