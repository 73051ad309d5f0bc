#include "server/backend/pose_graph/loop_gating.h"

#include <vector>

#include "server/backend/pose_graph/loop_consistency.h"
#include "server/backend/pose_graph/spanning_tree_covariance.h"

namespace voxhub::graph {
namespace {

template <int kDim>
DeadReckoning<kDim> ReckoningOf(const PoseGraph<kDim>& graph) {
  return {graph, SpanningForest::Of(graph, [](int) { return false; })};
}

template <int kDim>
double Strain(const Link<kDim>& link, const Rigid<kDim>& from_T_to,
              const DeadReckoning<kDim>& reckoning) {
  return ChiSquareOf(link.from_T_to.To(from_T_to),
                     CovarianceOf(link.information) + reckoning.Covariance(link.from, link.to));
}

}  // namespace

template <int kDim>
void SiftLoops(PoseGraph<kDim>& graph) {
  const std::vector<Verdict> verdicts = JudgeLoops(graph);
  std::vector<int> waiting;
  for (int i = 0; i < std::ssize(verdicts); ++i) {
    if (graph.links[i].trust == Trust::kSure) continue;
    graph.links[i].trust = Trust::kDoubted;
    waiting.push_back(i);
  }
  // A false loop that gets in spoils the cycles of many, and a true one that does not gets another
  // chance. So the gate is narrow, and the cycle of a loop with no party counts as longer.
  constexpr double kGate = kMaxChiSquare<kDim> / 4;
  constexpr double kLoneFactor = 3;
  constexpr size_t kFewPer = 50;
  // The longest cycle that is heard, by the variance of its turn. It grows when few are left.
  for (double reach = 1e-6; !waiting.empty();) {
    const DeadReckoning<kDim> reckoning = ReckoningOf(graph);
    double least = INFINITY;
    const size_t heard = std::erase_if(waiting, [&](int index) {
      Link<kDim>& link = graph.links[index];
      const bool believed = verdicts[index] == Verdict::kBelieved;
      if (!reckoning.Joined(link.from, link.to)) {
        if (believed) link.trust = Trust::kAccepted;
        return true;
      }
      const double variance =
          reckoning.TurnVariance(link.from, link.to) * (believed ? 1 : kLoneFactor);
      if (variance > reach) {
        least = std::min(least, variance);
        return false;
      }
      if (Strain(link, reckoning.Between(link.from, link.to), reckoning) < kGate)
        link.trust = Trust::kAccepted;
      return true;
    });
    if (kFewPer * heard < waiting.size()) reach = 1.3 * std::max(reach, least);
  }
}

template <int kDim>
bool AdmitNearLoops(PoseGraph<kDim>& graph) {
  const DeadReckoning<kDim> reckoning = ReckoningOf(graph);
  bool any = false;
  for (Link<kDim>& link : graph.links) {
    if (link.trust != Trust::kDoubted || !reckoning.Joined(link.from, link.to) ||
        Strain(link, graph.poses[link.from].To(graph.poses[link.to]), reckoning) >
            kMaxChiSquare<kDim>)
      continue;
    link.trust = Trust::kAccepted;
    any = true;
  }
  return any;
}

template void SiftLoops(PoseGraph<2>&);
template void SiftLoops(PoseGraph<3>&);
template bool AdmitNearLoops(PoseGraph<2>&);
template bool AdmitNearLoops(PoseGraph<3>&);

}  // namespace voxhub::graph
