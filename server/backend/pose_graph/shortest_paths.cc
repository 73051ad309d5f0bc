#include "server/backend/pose_graph/shortest_paths.h"

#include <functional>
#include <queue>
#include <tuple>

#include "server/backend/pose_graph/constraint_error.h"
#include "server/backend/pose_graph/constraint_noise.h"

namespace voxhub::graph {

ShortestPaths::ShortestPaths(const MapGraph& graph, NodeId root, const Options& options)
    : graph_(graph), covariances_{{root, Matrix6d::Zero()}} {
  struct Offer {
    bool operator<(const Offer& other) const { return step.variance_m2 > other.step.variance_m2; }

    NodeId node;
    Step step;
  };
  std::priority_queue<Offer> offers;
  offers.push({root, {root}});
  while (!offers.empty()) {
    const auto [node, step] = offers.top();
    offers.pop();
    if (!steps_.try_emplace(node, step).second) continue;
    if (node == options.goal) return;
    for (const MapGraph::Edge& edge : graph.EdgesAt(node)) {
      const double variance_m2 = step.variance_m2 + edge.variance_m2;
      if (edge.is_active && !IsUpright(edge.id.kind) && edge.id.kind != ConstraintKind::kBundle &&
          variance_m2 <= options.max_variance_m2 && !steps_.contains(edge.other) &&
          (options.avoided == nullptr || !options.avoided->contains(edge.id)))
        offers.push({edge.other, {node, edge.id, variance_m2}});
    }
  }
}

std::vector<ConstraintId> ShortestPaths::PathTo(NodeId node) const {
  std::vector<ConstraintId> path;
  for (const Step* step = &steps_.at(node); step->constraint; step = &steps_.at(step->parent))
    path.push_back(*step->constraint);
  return path;
}

const Matrix6d& ShortestPaths::CovarianceTo(NodeId node) const {
  std::vector<NodeId> unknown;
  for (NodeId at = node; !covariances_.contains(at); at = steps_.at(at).parent)
    unknown.push_back(at);
  for (; !unknown.empty(); unknown.pop_back()) {
    const Step& step = steps_.at(unknown.back());
    const ConstraintRecord& constraint = graph_.constraints().at(step.constraint.value());
    covariances_[unknown.back()] = covariances_.at(step.parent) +
                                   TransformCovariance(graph_.poses().at(constraint.id.to),
                                                       CovarianceOf(InformationInUse(constraint)));
  }
  return covariances_.at(node);
}

}  // namespace voxhub::graph
