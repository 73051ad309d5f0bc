#include "server/backend/loop_closure/loop_closer.h"

#include <algorithm>
#include <map>

namespace voxhub {

absl::StatusOr<Features> LoopCloser::Describe(const PoseRecord& pose,
                                              const KeyframeRecord& keyframe) {
  Map& map = graph_.map();
  ASSIGN_OR_RETURN(Features features, LoadAndDescribe(loader_, keyframe, pose.motion,
                                                      map.SensorsOf(pose.frame.trajectory)));
  map.writer().Add({.features = {{pose.frame, EncodeFeatures(features)}}});
  graph_.database().Describe(pose.frame, features);
  return features;
}

std::optional<LoopQuery> LoopCloser::QueryFor(const PoseRecord& keyframe,
                                              const std::set<SubmapId>& tracked,
                                              const BackendOptions& options) {
  query_revision_ = graph_.revision();
  return graph_.Read([&](const GraphView& view) -> std::optional<LoopQuery> {
    if (!view.graph.poses().contains(NodeId::Of(keyframe.frame)) || view.IsGiven(keyframe.frame))
      return std::nullopt;
    return LoopQuery::For(view, keyframe, tracked, options);
  });
}

absl::StatusOr<LoopCloser::Admitted> LoopCloser::CloseByKeyframe(const LoopQuery& query,
                                                                 const Features& features) {
  ASSIGN_OR_RETURN(std::vector<ConstraintRecord> loops,
                   DetectLoops(graph_.map(), graph_.database(), loader_, query, features));
  return graph_.AddLoops(std::move(loops), query_revision_, loader_.device(), query.options);
}

absl::StatusOr<LoopCloser::Admitted> LoopCloser::CloseBySubmap(SubmapId submap,
                                                               std::set<SubmapId> tracked,
                                                               const BackendOptions& options) {
  // So many loops of its keyframes tie a submap to another better than its surfels would.
  constexpr int kEnoughLoops = 3;
  const GraphSnapshot snapshot = graph_.Excerpt(submap);
  const GraphView view = snapshot.view();
  std::map<SubmapId, int> loop_counts;
  for (const auto& [id, constraint] : view.graph.constraints()) {
    if (id.kind == ConstraintKind::kGiven) return Admitted();
    const std::optional<SubmapId> other = view.SubmapOf(id.from);
    if (id.kind == ConstraintKind::kLoop && constraint.is_active() && other &&
        (id.to == NodeId::Of(submap) || ++loop_counts[*other] >= kEnoughLoops))
      tracked.insert(*other);
  }
  ASSIGN_OR_RETURN(std::vector<ConstraintRecord> loops,
                   RegisterSubmap(view, loader_.device(), submap, tracked));
  return graph_.AddLoops(std::move(loops), snapshot.revision, loader_.device(), options);
}

absl::StatusOr<bool> LoopCloser::CloseByShape(const Stretch& stretch,
                                              std::span<const Stretch> others,
                                              const BackendOptions& options,
                                              const std::function<bool()>& cancelled) {
  // Two stretches have each drifted a little, so their match holds only this well at a keyframe.
  std::optional<Matrix6d> information = DiagonalCovariance(0.1, 0.05).inverse();
  const GraphSnapshot snapshot = graph_.Excerpt(std::span<const NodeId>());
  if (!std::ranges::all_of(stretch, [&](SubmapId id) { return snapshot.finished.contains(id); }))
    return false;
  ASSIGN_OR_RETURN(const std::optional<StretchMatch> match,
                   FindStretch(snapshot.view(), loader_.device(), stretch, others, cancelled));
  if (!match) return false;
  // An uncertain match is a mere guess, which only texture can bear out.
  if (!match->is_certain && !HasFeatures(stretch.back())) return false;
  if (!match->is_certain) information.reset();
  RETURN_IF_ERROR(graph_.map().writer().Flush());
  // The keyframes are verified as for any loop, so that colour has its say where there is some.
  std::vector<ConstraintRecord> loops;
  std::optional<Eigen::Isometry3d> last;
  for (const SubmapId submap : stretch) {
    for (const auto& [pose, has_features] : graph_.database().KeyframesIn(submap)) {
      const Eigen::Isometry3d map_T_camera =
          match->found_T_current * snapshot.graph.PoseOf(submap) * pose.submap_T_camera;
      if (last && PoseDistanceM(*last, map_T_camera) < options.loop_spacing_m) continue;
      last = map_T_camera;
      const LoopQuery query{.keyframe = pose,
                            .guesses = {{graph_.map().CorrectionOf(match->trajectory).component,
                                         map_T_camera, information}},
                            .skipped = {stretch.begin(), stretch.end()},
                            .options = options};
      ASSIGN_OR_RETURN(const std::vector<ConstraintRecord> found,
                       DetectLoops(graph_.map(), graph_.database(), loader_, query, {}));
      loops.insert(loops.end(), found.begin(), found.end());
    }
  }
  return !graph_.AddLoops(std::move(loops), snapshot.revision, loader_.device(), options).is_local;
}

bool LoopCloser::HasFeatures(SubmapId submap) const {
  return std::ranges::any_of(graph_.database().KeyframesIn(submap),
                             [this](const KeyframeEntry& entry) {
                               return !FeaturesOf(graph_.map(), entry.pose.frame).empty();
                             });
}

absl::Status LoopCloser::JoinLatestByShape(TrajectoryId trajectory, const BackendOptions& options) {
  constexpr size_t kMaxStretches = 12;
  std::vector<Stretch> own;
  std::vector<Stretch> others;
  graph_.Read([&](const GraphView& view) {
    const std::map<TrajectoryId, TrajectoryId> components = view.graph.Components();
    for (const auto& [other, component] : components) {
      if (component != components.at(trajectory) && others.size() <= kMaxStretches)
        std::ranges::move(StretchesOf(view, other), std::back_inserter(others));
    }
    if (!others.empty()) own = StretchesOf(view, trajectory);
  });
  if (own.empty() || others.size() > kMaxStretches) return absl::OkStatus();
  return CloseByShape(own.back(), others, options, [] { return false; }).status();
}

LoopCloser::Admitted LoopCloser::ReviewPending(SubmapId submap, const BackendOptions& options) {
  const GraphSnapshot snapshot = graph_.Excerpt(submap);
  std::vector<ConstraintRecord> loops;
  for (const ConstraintId& id : snapshot.graph.pending())
    loops.push_back(snapshot.graph.constraints().at(id));
  return graph_.AddLoops(std::move(loops), snapshot.revision, loader_.device(), options);
}

void LoopCloser::CheckJoins(SubmapId submap, const BackendOptions& options) {
  constexpr double kReachM = 10;
  std::map<TrajectoryId, std::vector<ConstraintId>> joins;
  std::vector<NodeId> ends;
  const TrajectoryId own = graph_.Read([&](const GraphView& view) {
    const TrajectoryId trajectory = view.graph.TrajectoryOf(NodeId::Of(submap));
    for (const auto& [other, component] : view.graph.Components()) {
      if (graph::IsJoinConfirmed(view.graph, trajectory, other)) continue;
      for (const ConstraintId& id : view.graph.LoopsBetween(trajectory, other)) {
        if ((view.graph.poses().at(id.to).translation() - view.graph.PoseOf(submap).translation())
                .norm() > kReachM)
          continue;
        joins[other].push_back(id);
        ends.push_back(id.to);
      }
    }
    return trajectory;
  });
  if (joins.empty()) return;
  const GraphSnapshot snapshot = graph_.Excerpt(ends);
  for (auto& [other, loops] : joins) {
    std::erase_if(loops,
                  [&](const auto& id) { return !snapshot.graph.constraints().contains(id); });
    if (ComparePlaces(snapshot.view(), loader_.device(), loops, options) ==
        graph::PlaceVerdict::kDifferent)
      graph_.RejectJoin(own, other);
  }
}

}  // namespace voxhub
