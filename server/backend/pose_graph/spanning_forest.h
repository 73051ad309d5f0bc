#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "absl/functional/function_ref.h"
#include "server/backend/pose_graph/pose_graph.h"

namespace voxhub::graph {

// This lists the constraints at each node.
class Adjacency {
 public:
  // Takes the constraints for whose index `wanted` holds.
  template <int kDim>
  Adjacency(const PoseGraph<kDim>& graph, absl::FunctionRef<bool(int)> wanted);

  std::span<const int32_t> ConstraintsAt(int node) const {
    return {constraints_.data() + first_[node], constraints_.data() + first_[node + 1]};
  }

 private:
  std::vector<int32_t> first_;
  std::vector<int32_t> constraints_;
};

// Joins each node to a root by the most certain way. The roots are the fixed nodes, and the first
// node of each part that has none.
struct SpanningForest {
  struct Node {
    int32_t parent = -1;
    int32_t constraint = -1;  // To the parent.
    int32_t depth = 0;
    int32_t root = -1;
  };

  // Spans the active constraints. It takes one for whose index `last_resort` holds only to reach a
  // part that no other leads to.
  template <int kDim>
  static SpanningForest Of(const PoseGraph<kDim>& graph, absl::FunctionRef<bool(int)> last_resort);
  // Spans the odometry constraints, with these roots in place of the fixed nodes.
  template <int kDim>
  static SpanningForest OfCertainConstraints(const PoseGraph<kDim>& graph,
                                             std::span<const int32_t> roots);

  // This is as its constraint says.
  template <int kDim>
  SE<kDim> ParentFromNode(const PoseGraph<kDim>& graph, int node) const {
    const Constraint<kDim>& constraint = graph.constraints[nodes[node].constraint];
    return constraint.to == node ? constraint.from_T_to : constraint.from_T_to.inverse();
  }

  // Calls `visit(node, sign)` for the lower node of each constraint on the path from `from` to
  // `to`. The sign is 1 on the way down. Different roots count as one.
  template <typename Visit>
  void Walk(int from, int to, const Visit& visit) const {
    while (from != to) {
      const bool down = nodes[to].depth >= nodes[from].depth;
      int& end = down ? to : from;
      if (nodes[end].parent < 0) return;
      visit(end, down ? 1.0 : -1.0);
      end = nodes[end].parent;
    }
  }

  std::vector<Node> nodes;
  std::vector<int32_t> order;  // Parents come before their children.
};

}  // namespace voxhub::graph
