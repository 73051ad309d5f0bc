// Which loops to believe, judged by the sure links and by each other, with no optimization.
//
// Loops that join the same two stretches of path, and agree on how they lie, form a party. A party
// is believed if it is large enough, if the drift of the sure links can explain it, and if no
// larger one contradicts it.
#pragma once

#include <vector>

#include "server/backend/pose_graph/pose_graph.h"

namespace voxhub::graph {

enum class LoopVerdict {
  kUnsupported,  // Too few loops agree with it. Also for a link that is sure, or refuted.
  kConsistent,
  kConflicting,
  kImplausible,  // A doubted loop that no drift explains, whatever other loops may come.
};

// One for each link.
template <int kDim>
std::vector<LoopVerdict> CheckLoopConsistency(const PoseGraph<kDim>& graph);

// By what factor the covariances of the links understate their errors. Files often have them far
// off.
template <int kDim>
double NoiseScale(const PoseGraph<kDim>& graph);

}  // namespace voxhub::graph
