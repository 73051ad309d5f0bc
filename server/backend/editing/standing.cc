// A stream that is kept out of the map keeps all its data, and only its constraints are suspended.
#include <algorithm>

#include "server/backend/editing/content_edit.h"
#include "server/backend/maintenance/spare_keyframes.h"
#include "server/backend/pose_graph/subgraph.h"
#include "server/map/anchors.h"

namespace voxhub {
namespace {

// An update, or a merge in a map of format 1, puts a stream's keyframes into another's submaps.
// Such a submap is rebuilt, and one that would leave the map with its owner changes hands.
absl::Status ReviseSharedSubmaps(const EditContext& context, TrajectoryId trajectory,
                                 const std::set<TrajectoryId>& excluded, ContentEdit& content) {
  std::set<SubmapId> used;
  for (const PoseRecord& keyframe : context.stored.keyframes) {
    if (keyframe.frame.trajectory == trajectory) used.insert(keyframe.submap);
  }
  for (SubmapRecord submap : context.stored.submaps) {
    if (submap.trajectory != trajectory) {
      if (used.contains(submap.id) && !excluded.contains(submap.trajectory))
        content.Rebuild(submap.id);
      continue;
    }
    if (!excluded.contains(trajectory) || !context.view.finished.contains(submap.id)) continue;
    ASSIGN_OR_RETURN(const auto poses, context.view.map.store().ReadSubmapPoses(submap.id));
    const auto other = std::ranges::find_if(
        poses, [&](const PoseRecord& pose) { return !excluded.contains(pose.frame.trajectory); });
    if (other == poses.end()) continue;
    submap.trajectory = other->frame.trajectory;
    content.edit().update.submaps.push_back(submap);
    content.Rebuild(submap.id);
  }
  return absl::OkStatus();
}

absl::Status RestoreSpares(const EditContext& context, TrajectoryId covering,
                           ContentEdit& content) {
  const Map& map = context.view.map;
  ASSIGN_OR_RETURN(const std::vector<PlacedPose> spares, ListSpares(map));
  for (const auto& [pose, map_T_submap] : spares) {
    absl::StatusOr<SpareKeyframe> spare = ReadSpare(map, pose.frame);
    if (!spare.ok() || !spare->covering.contains(covering) ||
        context.site->Excludes(pose.frame.trajectory) ||
        !context.view.finished.contains(pose.submap))
      continue;
    RETURN_IF_ERROR(content.AddKeyframe(pose, std::move(spare->images)));
    RemoveSpare(pose.frame, content.edit().update.changes);
  }
  return absl::OkStatus();
}

// Returns new ties for the anchors that rest on the stream. The floor plan's has an empty name.
absl::StatusOr<std::map<std::string, std::vector<Anchor::Tie>>> TiesWithout(
    const EditContext& context, TrajectoryId trajectory, const std::set<TrajectoryId>& excluded,
    const MapEdit& content) {
  GraphRecords records = context.stored;
  std::ranges::copy(content.new_keyframes, std::back_inserter(records.keyframes));
  std::map<std::string, Anchor> anchors = context.site->anchors;
  if (context.site->floor_plan) anchors[""] = context.site->floor_plan->anchor;
  std::map<std::string, std::vector<Anchor::Tie>> ties;
  for (const auto& [name, anchor] : anchors) {
    const auto is_own = [trajectory](const Anchor::Tie& tie) {
      return tie.frame.trajectory == trajectory;
    };
    if (name.starts_with(kTagPrefix) || std::ranges::none_of(anchor.ties, is_own)) continue;
    ASSIGN_OR_RETURN(const std::optional<PlacedAnchor> placed,
                     PlaceAnchor(context.view.map, anchor));
    if (placed) ties[name] = TieToKeyframes(records, *placed, excluded);
  }
  std::erase_if(ties, [](const auto& entry) { return entry.second.empty(); });
  return ties;
}

// Streams that came later and were placed by this one stay where they are. Older ones that it has
// joined come apart again.
void KeepLaterStreamsJoined(graph::MapGraph& graph, const Site& site, TrajectoryId trajectory,
                            const std::map<TrajectoryId, TrajectoryId>& before) {
  const TrajectoryId root = before.at(trajectory);
  for (const auto& [piece, component] : graph.Components()) {
    if (piece != component || piece <= trajectory || before.at(piece) != root ||
        site.Excludes(piece))
      continue;
    graph.JoinOrigins(root, piece);
  }
}

// Returns whether it has solved for the poses.
bool ChangeStanding(graph::MapGraph& graph, Site& site, TrajectoryId trajectory,
                    Standing standing) {
  std::vector<ConstraintId> flipped;
  for (const auto& [id, constraint] : graph.constraints()) {
    if (constraint.is_active() == IsExcluded(standing)) flipped.push_back(id);
  }
  const std::map<TrajectoryId, TrajectoryId> before = graph.Components();
  site.standings[trajectory] = standing;
  graph.Exclude(site);
  if (!before.contains(trajectory)) return false;
  std::erase_if(flipped, [&](const ConstraintId& id) {
    return graph.constraints().at(id).is_active() == IsExcluded(standing);
  });
  const bool has_loops =
      std::ranges::count(flipped, ConstraintKind::kLoop, &ConstraintId::kind) > 0;
  if (!IsExcluded(standing)) {
    graph::SolveWithNew(graph, flipped);
    return has_loops;
  }
  KeepLaterStreamsJoined(graph, site, trajectory, before);
  if (has_loops) graph::SolveWholeGraph(graph);
  return has_loops;
}

}  // namespace

absl::StatusOr<PlannedEdit> PlanStanding(const EditContext& context, TrajectoryId trajectory,
                                         Standing standing) {
  using Remake = ContentEdit::Remake;
  PlannedEdit plan{
      .undo = {UndoRecord::Kind::kStanding, trajectory, context.site->StandingOf(trajectory)}};
  Site after{.standings = context.site->standings};
  after.standings[trajectory] = standing;
  const std::set<TrajectoryId> excluded = after.ExcludedStreams();
  std::map<std::string, std::vector<Anchor::Tie>> ties;
  if (IsExcluded(standing) != IsExcluded(plan.undo.standing)) {
    ContentEdit content(context, excluded);
    RETURN_IF_ERROR(content.ReviseMasks({trajectory}, /*remove=*/false,
                                        IsExcluded(standing) ? Remake::kAdd : Remake::kRebuild));
    RETURN_IF_ERROR(ReviseSharedSubmaps(context, trajectory, excluded, content));
    if (IsExcluded(standing)) {
      RETURN_IF_ERROR(RestoreSpares(context, trajectory, content));
      ASSIGN_OR_RETURN(ties, TiesWithout(context, trajectory, excluded, content.edit()));
    }
    // A submap that they share may have been rebuilt while the database kept them aside.
    for (const PoseRecord& keyframe : context.stored.keyframes) {
      if (keyframe.frame.trajectory == trajectory &&
          context.view.graph.poses().contains(NodeId::Of(keyframe.frame)))
        content.edit().keyframes.push_back(keyframe);
    }
    ASSIGN_OR_RETURN(plan.content, std::move(content).Finish());
  }
  plan.change = [trajectory, standing, ties](graph::MapGraph& graph, Site& site) {
    for (const auto& [name, own] : ties) {
      if (name.empty() && site.floor_plan) site.floor_plan->anchor.ties = own;
      if (site.anchors.contains(name)) site.anchors[name].ties = own;
    }
    return ChangeStanding(graph, site, trajectory, standing);
  };
  return plan;
}

absl::StatusOr<PlannedEdit> PlanPurge(const EditContext& context, TrajectoryId trajectory) {
  PlannedEdit plan;
  MapChanges& changes = plan.content.update.changes;
  std::set<SubmapId> own;
  for (const SubmapRecord& submap : context.stored.submaps) {
    if (submap.trajectory == trajectory) own.insert(submap.id);
  }
  std::vector<NodeId>& nodes = plan.content.erased_nodes;
  for (const PoseRecord& keyframe : context.stored.keyframes) {
    if (keyframe.frame.trajectory != trajectory) {
      own.erase(keyframe.submap);  // Another stream that is out of the map may need it again.
      continue;
    }
    changes.removed_keyframes.push_back(keyframe.frame);
    nodes.push_back(NodeId::Of(keyframe.frame));
  }
  for (const SubmapId submap : own) {
    changes.removed_submaps.push_back(submap);
    nodes.push_back(NodeId::Of(submap));
  }
  const auto id = static_cast<int64_t>(trajectory);
  for (const char* table : {"poses", "features", "bookmarks"})
    changes.removed_rows.push_back({table, {id}});
  changes.removed_rows.push_back(
      {"documents", {static_cast<int64_t>(DocumentKind::kSpareKeyframe), id}});
  plan.change = [trajectory](graph::MapGraph& /*graph*/, Site& site) {
    for (auto& [name, anchor] : site.anchors)
      std::erase_if(anchor.ties,
                    [&](const Anchor::Tie& tie) { return tie.frame.trajectory == trajectory; });
    std::erase_if(site.anchors, [](const auto& named) {
      return named.second.ties.empty() && !named.second.survey;
    });
    return false;
  };
  return plan;
}

}  // namespace voxhub
