#include "server/backend/pose_graph/map_graph.h"

#include <algorithm>
#include <vector>

#include "server/backend/pose_graph/optimizer.h"
#include "server/geometry/se3.h"

namespace voxhub::graph {

void MapGraph::Put(const LinkRecord& link) { changes_[link.id] = links_[link.id] = link; }

std::map<TrajectoryId, TrajectoryId> MapGraph::Components() const {
  // Union-find in which the lesser id is the root. Origins sort first.
  std::map<NodeId, NodeId> parents;
  const auto root_of = [&parents](NodeId node) {
    NodeId root = node;
    while (parents.contains(root)) root = parents[root];
    while (node != root) node = std::exchange(parents[node], root);
    return root;
  };
  for (const auto& [id, link] : links_) {
    if (!link.in_force()) continue;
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
    graph.poses.push_back(ToRigid(pose));
  }
  for (const auto& [id, link] : links_) {
    graph.links.push_back({index.at(id.from), index.at(id.to), link.trust, ToRigid(link.from_T_to),
                           link.information.cast<float>()});
  }
  optimizer(graph, index);

  for (auto solved = graph.poses.begin(); auto& [node, pose] : poses_) {
    // Readers are not to be told of rounding.
    constexpr double kNegligibleM = 1e-7;
    const Eigen::Isometry3d moved = ToIsometry(*solved++);
    if (ViewGapM(moved, pose) > kNegligibleM) pose = moved;
  }
  for (auto solved = graph.links.begin(); auto& [id, link] : links_) {
    if (std::exchange(link.trust, solved->trust) != solved->trust) changes_[id] = link;
    ++solved;
  }
}

LinkRecord MapGraph::Moved(LinkRecord link, const Eigen::Isometry3d& from,
                           const Eigen::Isometry3d& to) const {
  const Eigen::Isometry3d old_T_new = poses_.at(link.id.to).inverse() * to;
  const Matrix6d carry = Adjoint(old_T_new);
  link.from_T_to =
      Normalized(from.inverse() * poses_.at(link.id.from) * link.from_T_to * old_T_new);
  link.information = carry.transpose() * link.information * carry;
  return link;
}

void MapGraph::Reframe(NodeId node, const Eigen::Isometry3d& pose) {
  for (const auto& [id, link] : links_) {
    if (id.from == node) Put(Moved(link, pose, poses_.at(id.to)));
    if (id.to == node) Put(Moved(link, poses_.at(id.from), pose));
  }
  poses_[node] = pose;
}

void MapGraph::Bequeath(const std::map<NodeId, NodeId>& heirs) {
  // In metres and radians: how well a node was known against its heir.
  const Matrix6d doubt = PerAxis(0.01, 0.005).cwiseAbs2().asDiagonal();
  const auto heir_of = [&heirs](NodeId node) {
    return heirs.contains(node) ? heirs.at(node) : node;
  };
  std::vector<LinkRecord> passed;
  std::erase_if(links_, [&](const auto& entry) {
    LinkRecord link = entry.second;
    const LinkId id{link.id.kind, heir_of(link.id.from), heir_of(link.id.to)};
    if (id == link.id) return false;
    changes_[link.id] = std::nullopt;
    if (id.from == id.to || !link.in_force()) return true;
    link.information = Blurred(link.information, doubt);
    passed.push_back(Moved(link, poses_.at(id.from), poses_.at(id.to)));
    passed.back().id = id;
    return true;
  });
  // Links that now say the same of the same nodes count once, or each lap would add to them.
  for (const LinkRecord& link : passed) {
    if (!links_.contains(link.id) || !links_.at(link.id).in_force()) Put(link);
  }
  for (const auto& [node, heir] : heirs) poses_.erase(node);
}

void MapGraph::Imprint() {
  const std::map<NodeId, Eigen::Isometry3d> wanted = poses_;
  Solve([](PoseGraph<3>& graph, const auto& /*index*/) { Polish(graph); });
  for (auto& [id, link] : links_) {
    if (id.from.kind == NodeId::Kind::kOrigin || !link.in_force()) continue;
    const Eigen::Isometry3d as_linked = poses_.at(id.from).inverse() * poses_.at(id.to);
    const Eigen::Isometry3d as_wanted = wanted.at(id.from).inverse() * wanted.at(id.to);
    link.from_T_to = Normalized(link.from_T_to * as_linked.inverse() * as_wanted);
    changes_[id] = link;
  }
  poses_ = wanted;
}

}  // namespace voxhub::graph
