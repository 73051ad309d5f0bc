#include "server/backend/pose_graph/map_graph.h"

#include <algorithm>

#include "server/backend/pose_graph/constraint_error.h"
#include "server/backend/pose_graph/constraint_noise.h"
#include "server/geometry/se3.h"

namespace voxhub::graph {

bool IsUpright(ConstraintKind kind) {
  using enum ConstraintKind;
  return kind == kFloor || kind == kGravity || kind == kManhattan;
}

std::span<const MapGraph::Edge> MapGraph::EdgesAt(NodeId node) const {
  const auto found = edges_.find(node);
  return found == edges_.end() ? std::span<const Edge>() : found->second;
}

bool MapGraph::HasConstraint(NodeId node, ConstraintKind kind) const {
  return std::ranges::any_of(EdgesAt(node),
                             [kind](const Edge& edge) { return edge.id.kind == kind; });
}

TrajectoryId MapGraph::TrajectoryOf(NodeId node) const {
  return node.kind == NodeId::Kind::kSubmap ? submap_trajectories_.at(node)
                                            : TrajectoryId{node.owner};
}

MapGraph::TrajectoryPair MapGraph::TrajectoriesOf(const ConstraintId& id) const {
  return std::minmax({TrajectoryOf(id.from), TrajectoryOf(id.to)});
}

void MapGraph::AddSubmap(const SubmapRecord& submap) {
  poses_[NodeId::Of(submap.id)] = submap.map_T_submap;
  submap_trajectories_[NodeId::Of(submap.id)] = submap.trajectory;
}

void MapGraph::GiveSubmapTo(SubmapId submap, TrajectoryId trajectory) {
  const NodeId node = NodeId::Of(submap);
  const std::vector<Edge> edges = edges_[node];
  for (const Edge& edge : edges) Unlist(edge.id);
  submap_trajectories_[node] = trajectory;
  for (const Edge& edge : edges) PutStored(constraints_.at(edge.id));
}

void MapGraph::MoveComponent(TrajectoryId member, const Eigen::Isometry3d& new_T_old) {
  const std::map<TrajectoryId, TrajectoryId> components = Components();
  for (auto& [node, pose] : poses_) {
    if (components.at(TrajectoryOf(node)) == components.at(member))
      pose = Normalized(new_T_old * pose);
  }
}

void MapGraph::JoinOrigins(TrajectoryId from, TrajectoryId to) {
  Put({{ConstraintKind::kOdometry, NodeId::Of(from), NodeId::Of(to)},
       Normalized(PoseOf(from).inverse() * PoseOf(to)),
       DiagonalCovariance(0.05, 0.01).inverse()});
}

TrajectoryId MapGraph::ExclusionOf(NodeId node) const {
  const TrajectoryId own = TrajectoryOf(node);
  const auto found = standings_.find(own);
  if (found == standings_.end() || !IsExcluded(found->second) ||
      (found->second == Standing::kDropped && node.kind == NodeId::Kind::kOrigin))
    return {};
  return own;
}

void MapGraph::Exclude(const Site& site) {
  standings_ = site.standings;
  for (const auto& [id, constraint] : constraints_) {
    if (constraint.is_suspended != (ExclusionOf(id.from) != ExclusionOf(id.to)))
      PutStored(constraint);
  }
}

void MapGraph::TakePosesOf(const MapGraph& copy) {
  std::map<TrajectoryId, Eigen::Isometry3d> motions;
  for (const auto& [node, pose] : copy.poses_) {
    if (node.kind != NodeId::Kind::kSubmap)
      motions[TrajectoryOf(node)] = pose * poses_.at(node).inverse();
  }
  for (auto& [node, pose] : poses_) {
    if (const auto solved = copy.poses_.find(node); solved != copy.poses_.end()) {
      pose = solved->second;
    } else if (const auto motion = motions.find(TrajectoryOf(node)); motion != motions.end()) {
      pose = Normalized(motion->second * pose);
    }
  }
}

void MapGraph::Put(const ConstraintRecord& constraint) {
  changes_[constraint.id] = constraint;
  PutStored(constraint);
}

void MapGraph::PutStored(const ConstraintRecord& stored) {
  constexpr double kLeverM = 5;
  const auto [entry, is_new] = constraints_.insert_or_assign(stored.id, stored);
  auto& [id, constraint] = *entry;
  if (!is_new) Unlist(id);
  constraint.is_suspended = ExclusionOf(id.from) != ExclusionOf(id.to);
  const Vector6d variances = CovarianceOf(InformationInUse(constraint)).diagonal();
  const auto variance_m2 = static_cast<float>(variances.dot(PerAxis(1, kLeverM * kLeverM)) / 3);
  edges_[id.to].push_back({id, id.from, constraint.is_active(), variance_m2});
  if (!IsUpright(id.kind))
    edges_[id.from].push_back({id, id.to, constraint.is_active(), variance_m2});
  if (constraint.status == ConstraintStatus::kPending && !constraint.is_suspended)
    pending_.insert(id);
  if (constraint.status == ConstraintStatus::kVetoed) vetoed_.insert(id);
  const TrajectoryPair ends = TrajectoriesOf(id);
  if (constraint.is_active() && id.kind != ConstraintKind::kBundle && ends.first != ends.second)
    crossings_[ends].insert(id);
}

void MapGraph::Unlist(const ConstraintId& id) {
  for (const NodeId node : {id.from, id.to})
    std::erase_if(edges_[node], [&id](const Edge& edge) { return edge.id == id; });
  pending_.erase(id);
  vetoed_.erase(id);
  const auto crossing = crossings_.find(TrajectoriesOf(id));
  if (crossing == crossings_.end()) return;
  crossing->second.erase(id);
  if (crossing->second.empty()) crossings_.erase(crossing);
}

void MapGraph::SetStatus(const ConstraintId& id, ConstraintStatus status) {
  ConstraintRecord constraint = constraints_.at(id);
  if (std::exchange(constraint.status, status) != status) Put(constraint);
}

void MapGraph::Erase(ConstraintId id) {
  Unlist(id);
  constraints_.erase(id);
  changes_[id] = std::nullopt;
}

void MapGraph::EraseBundle(const std::set<TrajectoryId>& trajectories) {
  for (auto next = constraints_.lower_bound({ConstraintKind::kBundle});
       next != constraints_.end();) {
    const ConstraintId id = next++->first;
    if (id.kind == ConstraintKind::kBundle && (trajectories.contains(TrajectoryOf(id.from)) ||
                                               trajectories.contains(TrajectoryOf(id.to))))
      Erase(id);
  }
}

std::map<TrajectoryId, TrajectoryId> MapGraph::Components() const {
  // This is a union-find in which the lesser id is the root. Origins sort first.
  std::map<TrajectoryId, TrajectoryId> parents;
  for (const auto& [node, pose] : poses_) {
    if (node.kind != NodeId::Kind::kOrigin) break;
    parents[TrajectoryId{node.owner}] = TrajectoryId{node.owner};
  }
  const auto root_of = [&parents](TrajectoryId id) {
    while (parents.at(id) != id) id = parents.at(id);
    return id;
  };
  for (const auto& [ends, ids] : crossings_) {
    const auto [lesser, greater] = std::minmax({root_of(ends.first), root_of(ends.second)});
    parents[greater] = lesser;
  }
  for (auto& [id, parent] : parents) parent = root_of(id);
  return parents;
}

std::vector<ConstraintId> MapGraph::LoopsBetween(TrajectoryId a, TrajectoryId b) const {
  const auto found = crossings_.find(std::minmax({a, b}));
  if (found == crossings_.end()) return {};
  return {found->second.lower_bound({ConstraintKind::kLoop}), found->second.end()};
}

MapGraph MapGraph::Excerpt(std::span<const NodeId> nodes) const {
  MapGraph excerpt;
  excerpt.poses_.insert(poses_.begin(), poses_.lower_bound({NodeId::Kind::kKeyframe}));
  excerpt.submap_trajectories_ = submap_trajectories_;
  excerpt.standings_ = standings_;
  for (const NodeId node : nodes) {
    excerpt.poses_[node] = poses_.at(node);
    for (const Edge& edge : EdgesAt(node)) {
      excerpt.poses_[edge.other] = poses_.at(edge.other);
      excerpt.PutStored(constraints_.at(edge.id));
    }
  }
  return excerpt;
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
  for (const Edge& edge : std::vector(edges_[node])) {
    const Eigen::Isometry3d& other = poses_.at(edge.other);
    const ConstraintRecord& constraint = constraints_.at(edge.id);
    Put(edge.id.from == node ? Moved(constraint, pose, other) : Moved(constraint, other, pose));
  }
  poses_[node] = pose;
}

void MapGraph::Reparent(const std::map<NodeId, NodeId>& successors) {
  // This is how well a node was known against its successor.
  const Matrix6d added_covariance = DiagonalCovariance(0.01, 0.005);
  const auto successor_of = [&successors](NodeId node) {
    return successors.contains(node) ? successors.at(node) : node;
  };
  std::set<ConstraintId> ids;
  for (const auto& [node, successor] : successors) {
    for (const Edge& edge : EdgesAt(node)) ids.insert(edge.id);
  }
  for (const ConstraintId& old : ids) {
    ConstraintRecord constraint = constraints_.at(old);
    Erase(old);
    const ConstraintId id{old.kind, successor_of(old.from), successor_of(old.to)};
    // Constraints that now say the same of the same nodes count once, or each lap would add more.
    const auto same = constraints_.find(id);
    const bool counts = constraint.status != ConstraintStatus::kPending &&
                        constraint.status != ConstraintStatus::kRejected;
    if (id.from == id.to || !counts || id.kind == ConstraintKind::kBundle ||
        (same != constraints_.end() && same->second.is_active()))
      continue;
    constraint.information = InflateCovariance(constraint.information, added_covariance);
    constraint = Moved(constraint, poses_.at(id.from), poses_.at(id.to));
    constraint.id = id;
    Put(constraint);
  }
  for (const auto& [node, successor] : successors) EraseNode(node);
}

void MapGraph::EraseNode(NodeId node) {
  for (const Edge& edge : std::vector(edges_[node])) Erase(edge.id);
  poses_.erase(node);
  edges_.erase(node);
  submap_trajectories_.erase(node);
}

}  // namespace voxhub::graph
