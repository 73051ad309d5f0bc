#pragma once

#include <cmath>
#include <map>
#include <optional>
#include <set>
#include <vector>

#include "server/backend/pose_graph/map_graph.h"
#include "server/geometry/se3.h"

namespace voxhub::graph {

// This is Dijkstra's search for the most certain paths from one node, along active measurements.
// The covariance of such a path bounds that of the two poses against each other, and costs only
// the nodes that are nearer than its end.
class ShortestPaths {
 public:
  struct Options {
    double max_variance_m2 = INFINITY;  // MapGraph::Edge defines it.
    std::optional<NodeId> goal;         // The search ends there.
    const std::set<ConstraintId>* avoided = nullptr;
  };

  struct Step {
    NodeId parent;
    std::optional<ConstraintId> constraint;  // The root has none.
    double variance_m2 = 0;
  };

  // `graph` must outlive the result.
  ShortestPaths(const MapGraph& graph, NodeId root, const Options& options);

  const std::map<NodeId, Step>& steps() const { return steps_; }
  bool Reaches(NodeId node) const { return steps_.contains(node); }

  // These two are for a node that is reached.
  std::vector<ConstraintId> PathTo(NodeId node) const;
  // Returns the covariance of a motion of the node against the root, in the map's frame.
  const Matrix6d& CovarianceTo(NodeId node) const;

 private:
  const MapGraph& graph_;
  std::map<NodeId, Step> steps_;
  mutable std::map<NodeId, Matrix6d> covariances_;
};

}  // namespace voxhub::graph
