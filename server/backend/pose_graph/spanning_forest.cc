#include "server/backend/pose_graph/spanning_forest.h"

#include <functional>
#include <numeric>
#include <queue>
#include <tuple>

#include "server/backend/pose_graph/constraint_error.h"

namespace voxhub::graph {
namespace {

// This is Dijkstra's search. Fewer constraints of last resort always make the shorter path.
template <int kDim>
SpanningForest Grow(const PoseGraph<kDim>& graph, const Adjacency& adjacency,
                    std::span<const int32_t> roots, absl::FunctionRef<bool(int)> last_resort) {
  SpanningForest forest{std::vector<SpanningForest::Node>(graph.poses.size())};
  forest.order.reserve(graph.poses.size());
  using Offer = std::tuple<int, double, int32_t,
                           int32_t>;  // These are resorts, variance, node and constraint.
  std::priority_queue<Offer, std::vector<Offer>, std::greater<>> offers;
  const auto other_end = [&graph](int constraint, int node) {
    return graph.constraints[constraint].from + graph.constraints[constraint].to - node;
  };
  const auto spread = [&] {
    while (!offers.empty()) {
      const auto [resorts, variance, node, constraint] = offers.top();
      offers.pop();
      if (forest.nodes[node].root >= 0) continue;
      forest.nodes[node].root = node;
      if (constraint >= 0) {
        const int parent = other_end(constraint, node);
        forest.nodes[node] = {parent, constraint, forest.nodes[parent].depth + 1,
                              forest.nodes[parent].root};
      }
      forest.order.push_back(node);
      for (const int32_t onward : adjacency.ConstraintsAt(node)) {
        if (forest.nodes[other_end(onward, node)].root >= 0) continue;
        const auto [translation, rotation] = Variances::Of(graph.constraints[onward]);
        offers.emplace(resorts + last_resort(onward), variance + translation + rotation,
                       other_end(onward, node), onward);
      }
    }
  };
  for (const int32_t node : roots) offers.emplace(0, 0, node, -1);
  spread();
  for (int node = 0; node < std::ssize(forest.nodes); ++node) {
    if (forest.nodes[node].root >= 0) continue;
    offers.emplace(0, 0, node, -1);
    spread();
  }
  return forest;
}

}  // namespace

template <int kDim>
Adjacency::Adjacency(const PoseGraph<kDim>& graph, absl::FunctionRef<bool(int)> wanted)
    : first_(graph.poses.size() + 1) {
  const auto for_each_end = [&](const auto& visit) {
    for (int i = static_cast<int>(graph.constraints.size()) - 1; i >= 0; --i) {
      if (!wanted(i)) continue;
      visit(graph.constraints[i].from, i);
      visit(graph.constraints[i].to, i);
    }
  };
  for_each_end([this](int node, int /*link*/) { ++first_[node]; });
  std::partial_sum(first_.begin(), first_.end(), first_.begin());
  constraints_.resize(first_.back());
  for_each_end([this](int node, int constraint) { constraints_[--first_[node]] = constraint; });
}

template <int kDim>
SpanningForest SpanningForest::Of(const PoseGraph<kDim>& graph,
                                  absl::FunctionRef<bool(int)> last_resort) {
  return Grow(graph, {graph, [&](int i) { return graph.constraints[i].is_active(); }}, graph.fixed,
              last_resort);
}

template <int kDim>
SpanningForest SpanningForest::OfCertainConstraints(const PoseGraph<kDim>& graph,
                                                    std::span<const int32_t> roots) {
  return Grow(
      graph,
      {graph, [&](int i) { return graph.constraints[i].status == ConstraintStatus::kCertain; }},
      roots, [](int /*link*/) { return false; });
}

template Adjacency::Adjacency(const PoseGraph<2>&, absl::FunctionRef<bool(int)>);
template Adjacency::Adjacency(const PoseGraph<3>&, absl::FunctionRef<bool(int)>);
template SpanningForest SpanningForest::Of(const PoseGraph<2>&, absl::FunctionRef<bool(int)>);
template SpanningForest SpanningForest::Of(const PoseGraph<3>&, absl::FunctionRef<bool(int)>);
template SpanningForest SpanningForest::OfCertainConstraints(const PoseGraph<2>&,
                                                             std::span<const int32_t>);
template SpanningForest SpanningForest::OfCertainConstraints(const PoseGraph<3>&,
                                                             std::span<const int32_t>);

}  // namespace voxhub::graph
