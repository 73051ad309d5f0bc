// This rejects outliers among loop constraints by their consistency with the odometry and with each
// other, and needs no optimization (compare RRR and PCM).
//
// Loops that join the same two trajectory segments, and agree on their relative pose, form a
// cluster. A cluster is accepted if it is large enough, if it passes a chi-square test against the
// odometry's covariance, and if no larger one contradicts it.
#pragma once

#include <vector>

#include "server/backend/pose_graph/pose_graph.h"

namespace voxhub::graph {

enum class LoopVerdict {
  kUnsupported,  // Too few loops agree with it, or it is odometry, or it was rejected.
  kConsistent,
  kConflicting,
  kImplausible,  // No drift explains this pending loop, whatever other loops may come.
};

// Returns a verdict for each constraint.
template <int kDim>
std::vector<LoopVerdict> CheckLoopConsistency(const PoseGraph<kDim>& graph);

// Estimates by what factor the covariances of the constraints understate their errors. Files often
// have them far off.
template <int kDim>
double NoiseScale(const PoseGraph<kDim>& graph);

}  // namespace voxhub::graph
