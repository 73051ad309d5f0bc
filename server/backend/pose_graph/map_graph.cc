#include "server/backend/pose_graph/map_graph.h"

#include <algorithm>
#include <vector>

#include "server/backend/pose_graph/optimizer.h"
#include "server/geometry/se3.h"

namespace voxhub::graph {

void MapGraph::Put(const ConstraintRecord& constraint) {
  changes_[constraint.id] = constraints_[constraint.id] = constraint;
}

std::map<TrajectoryId, TrajectoryId> MapGraph::Components() const {
  // Union-find in which the lesser id is the root. Origins sort first.
  std::map<NodeId, NodeId> parents;
  const auto root_of = [&parents](NodeId node) {
    NodeId root = node;
    while (parents.contains(root)) root = parents[root];
    while (node != root) node = std::exchange(parents[node], root);
    return root;
  };
  for (const auto& [id, constraint] : constraints_) {
    if (!constraint.is_active()) continue;
    const auto [lesser, greater] = std::minmax({root_of(id.from), root_of(id.to)});
    if (lesser != greater) parents[greater] = lesser;
  }
  std::map<TrajectoryId, TrajectoryId> components;
  for (const auto& [node, pose] : poses_) {
    if (node.kind != NodeId::Kind::kOrigin) break;
    components[TrajectoryId{node.owner}] = TrajectoryId{root_of(node).owner};
  }
  return components;
}

void MapGraph::Solve(
    absl::FunctionRef<void(PoseGraph<3>&, const std::map<NodeId, int>&)> optimizer) {
  PoseGraph<3> graph;
  std::map<NodeId, int> index;
  for (const auto& [node, pose] : poses_) {
    index.emplace_hint(index.end(), node, graph.poses.size());
    graph.poses.push_back(ToSE3(pose));
  }
  for (const auto& [id, constraint] : constraints_) {
    graph.constraints.push_back({index.at(id.from), index.at(id.to), constraint.status,
                                 ToSE3(constraint.from_T_to),
                                 constraint.information.cast<float>()});
  }
  optimizer(graph, index);

  for (auto solved = graph.poses.begin(); auto& [node, pose] : poses_) {
    // Readers are not to be told of rounding.
    constexpr double kNegligibleM = 1e-7;
    const Eigen::Isometry3d moved = ToIsometry(*solved++);
    if (PoseDistanceM(moved, pose) > kNegligibleM) pose = moved;
  }
  for (auto solved = graph.constraints.begin(); auto& [id, constraint] : constraints_) {
    if (std::exchange(constraint.status, solved->status) != solved->status)
      changes_[id] = constraint;
    ++solved;
  }
}

void MapGraph::SolveWith(std::span<const ConstraintRecord> pairs) {
  // Tracking used the same images as the pairs, with a calibration that was still settling. So its
  // steps count as no better than this, and lead only where the pairs see nothing.
  const Matrix6d tracking_error = DiagonalCovariance(0.004, 0.003);
  Solve([&](PoseGraph<3>& graph, const std::map<NodeId, int>& index) {
    for (auto constraint = graph.constraints.begin(); const auto& [id, record] : constraints_) {
      if (id.kind == ConstraintKind::kOdometry && id.from.kind == NodeId::Kind::kKeyframe)
        constraint->information =
            InflateCovariance(record.information, tracking_error).cast<float>();
      ++constraint;
    }
    for (const ConstraintRecord& pair : pairs) {
      graph.constraints.push_back({index.at(pair.id.from), index.at(pair.id.to),
                                   ConstraintStatus::kCertain, ToSE3(pair.from_T_to),
                                   pair.information.cast<float>()});
    }
    OptimizeLocally(graph);
  });
}

ConstraintRecord MapGraph::Moved(ConstraintRecord constraint, const Eigen::Isometry3d& from,
                                 const Eigen::Isometry3d& to) const {
  const Eigen::Isometry3d old_T_new = poses_.at(constraint.id.to).inverse() * to;
  const Matrix6d adjoint = Adjoint(old_T_new);
  constraint.from_T_to =
      Normalized(from.inverse() * poses_.at(constraint.id.from) * constraint.from_T_to * old_T_new);
  constraint.information = adjoint.transpose() * constraint.information * adjoint;
  return constraint;
}

void MapGraph::Reanchor(NodeId node, const Eigen::Isometry3d& pose) {
  for (const auto& [id, constraint] : constraints_) {
    if (id.from == node) Put(Moved(constraint, pose, poses_.at(id.to)));
    if (id.to == node) Put(Moved(constraint, poses_.at(id.from), pose));
  }
  poses_[node] = pose;
}

void MapGraph::Reparent(const std::map<NodeId, NodeId>& successors) {
  // This is how well a node was known against its new parent, in metres and radians.
  const Matrix6d added_covariance = PerAxis(0.01, 0.005).cwiseAbs2().asDiagonal();
  const auto successor_of = [&successors](NodeId node) {
    return successors.contains(node) ? successors.at(node) : node;
  };
  std::vector<ConstraintRecord> passed;
  std::erase_if(constraints_, [&](const auto& entry) {
    ConstraintRecord constraint = entry.second;
    const ConstraintId id{constraint.id.kind, successor_of(constraint.id.from),
                          successor_of(constraint.id.to)};
    if (id == constraint.id) return false;
    changes_[constraint.id] = std::nullopt;
    if (id.from == id.to || !constraint.is_active()) return true;
    constraint.information = InflateCovariance(constraint.information, added_covariance);
    passed.push_back(Moved(constraint, poses_.at(id.from), poses_.at(id.to)));
    passed.back().id = id;
    return true;
  });
  // Constraints that now say the same of the same nodes count once, or each lap would add to them.
  for (const ConstraintRecord& constraint : passed) {
    if (!constraints_.contains(constraint.id) || !constraints_.at(constraint.id).is_active())
      Put(constraint);
  }
  for (const auto& [node, successor] : successors) poses_.erase(node);
}

void MapGraph::AdoptPoses() {
  const std::map<NodeId, Eigen::Isometry3d> wanted = poses_;
  Solve([](PoseGraph<3>& graph, const auto& /*index*/) { OptimizeLocally(graph); });
  for (auto& [id, constraint] : constraints_) {
    if (id.from.kind == NodeId::Kind::kOrigin || !constraint.is_active()) continue;
    const Eigen::Isometry3d as_constrained = poses_.at(id.from).inverse() * poses_.at(id.to);
    const Eigen::Isometry3d as_wanted = wanted.at(id.from).inverse() * wanted.at(id.to);
    constraint.from_T_to = Normalized(constraint.from_T_to * as_constrained.inverse() * as_wanted);
    changes_[id] = constraint;
  }
  poses_ = wanted;
}

}  // namespace voxhub::graph
