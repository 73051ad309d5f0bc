#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "server/backend/pose_graph/constraint_error.h"
#include "server/backend/pose_graph/spanning_forest.h"

namespace voxhub::graph {

// This is what the constraints of a spanning forest alone say of any two nodes.
template <int kDim>
class SpanningTreeCovariance {
 public:
  using Pose = SE<kDim>;
  using Matrix = typename Pose::Matrix;

  SpanningTreeCovariance(const PoseGraph<kDim>& graph, SpanningForest forest)
      : forest_(std::move(forest)), nodes_(graph.poses.size()) {
    std::vector<int> descendants(nodes_.size());
    std::vector<int> heavy_child(nodes_.size(), -1);
    for (size_t i = forest_.order.size(); i-- > 0;) {
      const int node = forest_.order[i];
      const int parent = forest_.nodes[node].parent;
      if (parent < 0) continue;
      descendants[parent] += descendants[node] + 1;
      if (heavy_child[parent] < 0 || descendants[node] > descendants[heavy_child[parent]])
        heavy_child[parent] = node;
    }
    for (const int node : forest_.order) {
      nodes_[node].branch = node;
      const int parent = forest_.nodes[node].parent;
      if (parent < 0) continue;
      const Constraint<kDim>& constraint = graph.constraints[forest_.nodes[node].constraint];
      nodes_[node].pose = nodes_[parent].pose * forest_.ParentFromNode(graph, node);
      const Matrix adjoint = nodes_[constraint.to].pose.Adjoint();
      nodes_[node].covariance =
          nodes_[parent].covariance +
          adjoint * CovarianceOf(constraint.information) * adjoint.transpose();
      nodes_[node].rotation_variance =
          nodes_[parent].rotation_variance + Variances::Of(constraint).rotation;
      if (heavy_child[parent] == node) nodes_[node].branch = nodes_[parent].branch;
    }
  }

  bool Joined(int a, int b) const { return forest_.nodes[a].root == forest_.nodes[b].root; }
  // An order of the nodes that follows their paths.
  std::pair<int, int> Rank(int node) const {
    return {forest_.nodes[node].root, forest_.nodes[node].depth};
  }

  // The rest is for nodes that are joined.
  Pose Between(int a, int b) const { return nodes_[a].pose.Between(nodes_[b].pose); }
  // Returns the covariance of Between, in the tangent space of `b`.
  Matrix Covariance(int a, int b) const {
    const Matrix adjoint = nodes_[b].pose.inverse().Adjoint();
    const Matrix& shared = nodes_[CommonAncestor(a, b)].covariance;
    return adjoint * (nodes_[a].covariance - shared + (nodes_[b].covariance - shared)) *
           adjoint.transpose();
  }
  double RotationVariance(int a, int b) const {
    return nodes_[a].rotation_variance + nodes_[b].rotation_variance -
           2 * nodes_[CommonAncestor(a, b)].rotation_variance;
  }

 private:
  // All are from the root. The covariance is in the root's frame, where those of constraints simply
  // add.
  struct Node {
    Pose pose;
    Matrix covariance = Matrix::Zero();
    double rotation_variance = 0;
    // The top of its branch. A branch goes on into the child with most descendants, so the way to
    // the root crosses few of them.
    int branch = 0;
  };

  int CommonAncestor(int a, int b) const {
    const auto depth = [this](int node) { return forest_.nodes[node].depth; };
    while (nodes_[a].branch != nodes_[b].branch) {
      int& lower = depth(nodes_[a].branch) > depth(nodes_[b].branch) ? a : b;
      lower = forest_.nodes[nodes_[lower].branch].parent;
    }
    return depth(a) < depth(b) ? a : b;
  }

  SpanningForest forest_;
  std::vector<Node> nodes_;
};

}  // namespace voxhub::graph
