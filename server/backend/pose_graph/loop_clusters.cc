#include "server/backend/pose_graph/loop_clusters.h"

#include <algorithm>
#include <set>

#include "server/backend/pose_graph/constraint_error.h"

namespace voxhub::graph {
namespace {

using Eigen::Isometry3d;

ConstraintRecord Reversed(ConstraintRecord loop) {
  std::swap(loop.id.from, loop.id.to);
  loop.from_T_to = loop.from_T_to.inverse();
  const Matrix6d adjoint = Adjoint(loop.from_T_to);
  loop.information = adjoint.transpose() * loop.information * adjoint;
  return loop;
}

// This tests the cycle of two loops and the two paths between their ends.
bool Agree(const MapGraph& graph, const ConstraintRecord& a, const ConstraintRecord& b,
           const ShortestPaths& from_side, const ShortestPaths& to_side) {
  const auto& poses = graph.poses();
  const Isometry3d end_T_map = poses.at(b.id.to).inverse();
  const Isometry3d end_T_a = end_T_map * poses.at(a.id.to);
  const Isometry3d by_b_T_map = (poses.at(b.id.from) * b.from_T_to).inverse();
  const Isometry3d map_T_by_a = poses.at(a.id.from) * a.from_T_to * end_T_a.inverse();
  const Matrix6d paths = TransformCovariance(by_b_T_map, from_side.CovarianceTo(b.id.from)) +
                         TransformCovariance(end_T_map, to_side.CovarianceTo(b.id.to));
  return ChiSquareOf(ToSE3(by_b_T_map * map_T_by_a),
                     CovarianceOf(b.information) + kDriftAllowance * paths +
                         TransformCovariance(end_T_a, CovarianceOf(a.information))) <
         kMaxChiSquare<3>;
}

}  // namespace

LoopsAround CompareLoops(const MapGraph& graph, const ConstraintRecord& loop,
                         ConstraintStatus status, const ShortestPaths::Options& options) {
  const ShortestPaths from_side(graph, loop.id.from, options);
  const ShortestPaths to_side(graph, loop.id.to, options);
  const auto variance_of = [&](NodeId from, NodeId to) -> double {
    if (!from_side.Reaches(from) || !to_side.Reaches(to)) return INFINITY;
    return from_side.steps().at(from).variance_m2 + to_side.steps().at(to).variance_m2;
  };
  LoopsAround around;
  std::set<ConstraintId> seen;
  for (const auto& [node, step] : to_side.steps()) {
    for (const MapGraph::Edge& edge : graph.EdgesAt(node)) {
      const ConstraintId& id = edge.id;
      if (id.kind != ConstraintKind::kLoop || !from_side.Reaches(edge.other) ||
          !seen.insert(id).second)
        continue;
      const ConstraintRecord& other = graph.constraints().at(id);
      if (other.status != status || other.is_suspended) continue;
      const bool is_reversed = variance_of(id.to, id.from) < variance_of(id.from, id.to);
      const bool agrees =
          Agree(graph, loop, is_reversed ? Reversed(other) : other, from_side, to_side);
      (agrees ? around.agreeing : around.disagreeing).push_back(id);
    }
  }
  return around;
}

double DriftChiSquare(const MapGraph& graph, const ConstraintRecord& loop, const Matrix6d& drift) {
  const Isometry3d end_T_map = graph.poses().at(loop.id.to).inverse();
  return ChiSquareOf(
      ToSE3(end_T_map * graph.poses().at(loop.id.from) * loop.from_T_to),
      CovarianceOf(loop.information) + kDriftAllowance * TransformCovariance(end_T_map, drift));
}

size_t CountSources(std::span<const ConstraintId> loops) {
  std::set<std::pair<NodeId, NodeId>> sources;
  for (const ConstraintId& id : loops)
    sources.emplace(id.to.kind == NodeId::Kind::kKeyframe ? id.to : id.from, id.to);
  return sources.size();
}

size_t CountViews(const MapGraph& graph, std::span<const ConstraintId> loops) {
  constexpr double kSpacingM = 0.5;
  std::vector<Isometry3d> views;
  for (const ConstraintId& id : loops) {
    // A submap stands for keyframes that were culled, so its loops are told apart by their starts.
    const Isometry3d& pose =
        graph.poses().at(id.to.kind == NodeId::Kind::kKeyframe ? id.to : id.from);
    const auto is_near = [&pose](const Isometry3d& view) {
      return PoseDistanceM(view, pose) < kSpacingM;
    };
    if (std::none_of(views.rbegin(), views.rend(), is_near)) views.push_back(pose);
  }
  return views.size();
}

size_t CountViewsOfBestPlace(const MapGraph& graph, std::span<const ConstraintId> loops) {
  constexpr double kSamePlaceM = 1;
  std::vector<std::pair<Isometry3d, std::vector<ConstraintId>>> places;  // Each has its correction.
  for (const ConstraintId& id : loops) {
    const Isometry3d& map_T_to = graph.poses().at(id.to);
    const Isometry3d wanted = graph.poses().at(id.from) * graph.constraints().at(id).from_T_to;
    const auto same = std::ranges::find_if(places, [&](const auto& place) {
      return PoseDistanceM(place.first * map_T_to, wanted) < kSamePlaceM ||
             PoseDistanceM(place.first * wanted, map_T_to) < kSamePlaceM;
    });
    if (same == places.end()) {
      places.push_back({wanted * map_T_to.inverse(), {id}});
    } else {
      same->second.push_back(id);
    }
  }
  size_t most = 0;
  for (const auto& [correction, ids] : places) most = std::max(most, CountViews(graph, ids));
  return most;
}

}  // namespace voxhub::graph
