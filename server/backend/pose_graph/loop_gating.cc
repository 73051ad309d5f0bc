#include "server/backend/pose_graph/loop_gating.h"

#include <vector>

#include "server/backend/pose_graph/loop_consistency.h"
#include "server/backend/pose_graph/spanning_tree_covariance.h"

namespace voxhub::graph {
namespace {

template <int kDim>
SpanningTreeCovariance<kDim> TreeOf(const PoseGraph<kDim>& graph) {
  return {graph, SpanningForest::Of(graph, [](int) { return false; })};
}

template <int kDim>
double GatingChiSquare(const Constraint<kDim>& constraint, const SE<kDim>& from_T_to,
                       const SpanningTreeCovariance<kDim>& tree) {
  return ChiSquareOf(
      constraint.from_T_to.Between(from_T_to),
      CovarianceOf(constraint.information) + tree.Covariance(constraint.from, constraint.to));
}

}  // namespace

template <int kDim>
void GateLoops(PoseGraph<kDim>& graph) {
  const std::vector<bool> is_consistent = CheckLoopConsistency(graph);
  std::vector<int> waiting;
  for (int i = 0; i < std::ssize(is_consistent); ++i) {
    if (graph.constraints[i].status == ConstraintStatus::kCertain) continue;
    graph.constraints[i].status = ConstraintStatus::kPending;
    waiting.push_back(i);
  }
  // A false loop that gets in spoils the cycles of many, and a true one that does not gets another
  // chance. So the gate is narrow, and the cycle of a loop with no cluster counts as longer.
  constexpr double kGate = kMaxChiSquare<kDim> / 4;
  constexpr double kLoneFactor = 3;
  constexpr size_t kFewPer = 50;
  // This is the longest cycle that is tested, by the variance of its rotation. It grows when few
  // are left.
  for (double reach = 1e-6; !waiting.empty();) {
    const SpanningTreeCovariance<kDim> tree = TreeOf(graph);
    double least = INFINITY;
    const size_t tested = std::erase_if(waiting, [&](int index) {
      Constraint<kDim>& constraint = graph.constraints[index];
      const bool consistent = is_consistent[index];
      if (!tree.Joined(constraint.from, constraint.to)) {
        if (consistent) constraint.status = ConstraintStatus::kAccepted;
        return true;
      }
      const double variance =
          tree.RotationVariance(constraint.from, constraint.to) * (consistent ? 1 : kLoneFactor);
      if (variance > reach) {
        least = std::min(least, variance);
        return false;
      }
      if (GatingChiSquare(constraint, tree.Between(constraint.from, constraint.to), tree) < kGate)
        constraint.status = ConstraintStatus::kAccepted;
      return true;
    });
    if (kFewPer * tested < waiting.size()) reach = 1.3 * std::max(reach, least);
  }
}

template <int kDim>
bool AdmitNearLoops(PoseGraph<kDim>& graph) {
  const SpanningTreeCovariance<kDim> tree = TreeOf(graph);
  bool any = false;
  for (Constraint<kDim>& constraint : graph.constraints) {
    if (constraint.status != ConstraintStatus::kPending ||
        !tree.Joined(constraint.from, constraint.to) ||
        GatingChiSquare(constraint,
                        graph.poses[constraint.from].Between(graph.poses[constraint.to]),
                        tree) > kMaxChiSquare<kDim>)
      continue;
    constraint.status = ConstraintStatus::kAccepted;
    any = true;
  }
  return any;
}

template void GateLoops(PoseGraph<2>&);
template void GateLoops(PoseGraph<3>&);
template bool AdmitNearLoops(PoseGraph<2>&);
template bool AdmitNearLoops(PoseGraph<3>&);

}  // namespace voxhub::graph
