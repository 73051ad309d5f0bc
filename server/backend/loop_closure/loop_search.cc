#include "server/backend/loop_closure/loop_search.h"

#include <algorithm>

namespace voxhub {
namespace {

class LoopSearch {
 public:
  LoopSearch(SharedGraph& graph, LoopCloser& closer, const BackendOptions& options,
             const std::function<bool()>& cancelled)
      : graph_(graph), closer_(closer), options_(options), cancelled_(cancelled) {}

  bool has_moved() const { return has_moved_; }

  absl::Status FromKeyframes(SubmapId submap) {
    constexpr double kSpacingM = 0.8;
    const auto [before, after] = NeighboursOf(submap);
    std::optional<Eigen::Isometry3d> last;
    for (const auto& [pose, has_features] : graph_.database().KeyframesIn(submap)) {
      if (cancelled_() || (last && PoseDistanceM(*last, pose.submap_T_camera) < kSpacingM))
        continue;
      last = pose.submap_T_camera;
      std::optional<LoopQuery> query = closer_.QueryFor(pose, {before, submap}, options_);
      if (!query) continue;
      query->skipped.insert(after);
      ASSIGN_OR_RETURN(const LoopCloser::Admitted admitted,
                       closer_.CloseByKeyframe(*query, FeaturesOf(graph_.map(), pose.frame)));
      has_moved_ |= !admitted.is_local;
      // A cluster needs more keyframes than the spacing may leave it.
      if (std::ranges::any_of(admitted.loops, [](const auto& loop) { return !loop.is_active(); }))
        last.reset();
    }
    return absl::OkStatus();
  }

  absl::Status FromSubmap(SubmapId submap) {
    if (cancelled_() ||
        !graph_.Read([&](const GraphView& view) { return view.finished.contains(submap); }))
      return absl::OkStatus();
    ASSIGN_OR_RETURN(const LoopCloser::Admitted admitted,
                     closer_.CloseBySubmap(submap, {NeighboursOf(submap).first}, options_));
    has_moved_ |= !admitted.is_local;
    return absl::OkStatus();
  }

  absl::Status ByShape(TrajectoryId trajectory) {
    // Each search goes through the whole map, so only the ends and a few places between are tried.
    constexpr size_t kMaxTries = 4;
    if (!graph_.map().SensorsOf(trajectory).has_camera) return absl::OkStatus();
    const std::vector<Stretch> own =
        graph_.Read([&](const GraphView& view) { return StretchesOf(view, trajectory); });
    const size_t tries = std::min(own.size(), kMaxTries);
    for (size_t i = 0; i < tries && !cancelled_(); ++i) {
      const Stretch& stretch = own[i * (own.size() - 1) / std::max<size_t>(tries - 1, 1)];
      const bool has_features = closer_.HasFeatures(stretch.back());
      const std::vector<Stretch> others = graph_.Read(
          [&](const GraphView& view) { return StretchesToSearch(view, stretch, has_features); });
      ASSIGN_OR_RETURN(const bool moved,
                       closer_.CloseByShape(stretch, others, options_, cancelled_));
      has_moved_ |= moved;
    }
    return absl::OkStatus();
  }

 private:
  // Returns the submaps that tracking came from and went on to. Where it broke, that is the same
  // one.
  std::pair<SubmapId, SubmapId> NeighboursOf(SubmapId submap) const {
    constexpr float kMaxVarianceM2 = 0.008f;
    return graph_.Read([submap](const GraphView& view) {
      std::pair neighbours(submap, submap);
      std::vector<NodeId> nodes = {NodeId::Of(submap)};
      for (const KeyframeEntry& entry : view.database.KeyframesIn(submap))
        nodes.push_back(NodeId::Of(entry.pose.frame));
      for (const NodeId node : nodes) {
        for (const graph::MapGraph::Edge& edge : view.graph.EdgesAt(node)) {
          if (edge.id.kind == ConstraintKind::kSubmapOrigin && edge.variance_m2 < kMaxVarianceM2)
            (edge.id.to == node ? neighbours.first : neighbours.second) =
                view.SubmapOf(edge.other).value_or(submap);
        }
      }
      return neighbours;
    });
  }

  // Within its own component, appearance would have found a stretch that has features.
  static std::vector<Stretch> StretchesToSearch(const GraphView& view, const Stretch& stretch,
                                                bool has_features) {
    const TrajectoryId own = view.graph.TrajectoryOf(NodeId::Of(stretch.front()));
    const std::map<TrajectoryId, TrajectoryId> components = view.graph.Components();
    std::vector<Stretch> stretches;
    for (const auto& [trajectory, component] : components) {
      if (has_features && component == components.at(own)) continue;
      std::vector<Stretch> all = StretchesOf(view, trajectory);
      // The one that ends just before it has seen its start, as a matter of course.
      while (trajectory == own && !all.empty()) {
        const bool is_before = all.back().back() < stretch.front();
        all.pop_back();
        if (is_before) break;
      }
      std::ranges::move(all, std::back_inserter(stretches));
    }
    return stretches;
  }

  SharedGraph& graph_;
  LoopCloser& closer_;
  const BackendOptions& options_;
  const std::function<bool()>& cancelled_;
  bool has_moved_ = false;
};

}  // namespace

absl::StatusOr<bool> SearchFromSubmaps(SharedGraph& graph, LoopCloser& closer,
                                       const std::set<SubmapId>& submaps,
                                       const BackendOptions& options,
                                       const std::function<bool()>& cancelled) {
  LoopSearch search(graph, closer, options, cancelled);
  for (const SubmapId submap : submaps) RETURN_IF_ERROR(search.FromKeyframes(submap));
  for (const SubmapId submap : submaps) RETURN_IF_ERROR(search.FromSubmap(submap));
  return search.has_moved();
}

absl::StatusOr<bool> SearchForTrajectories(SharedGraph& graph, LoopCloser& closer,
                                           const std::set<TrajectoryId>& trajectories,
                                           const BackendOptions& options,
                                           const std::function<bool()>& cancelled) {
  LoopSearch search(graph, closer, options, cancelled);
  for (const TrajectoryId trajectory : trajectories) RETURN_IF_ERROR(search.ByShape(trajectory));
  return search.has_moved();
}

}  // namespace voxhub
