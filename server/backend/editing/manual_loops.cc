// An operator may reject a loop that the search has found, or add one that it has missed.
#include <algorithm>

#include "absl/strings/str_format.h"
#include "server/backend/editing/planned_edit.h"
#include "server/backend/loop_closure/loop_detection.h"
#include "server/backend/loop_closure/place_search.h"
#include "server/backend/pose_graph/subgraph.h"
#include "server/map/loop_names.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;

std::vector<ConstraintId> LoopsLike(const graph::MapGraph& graph, const ConstraintRecord& loop) {
  using enum ConstraintStatus;
  std::vector<ConstraintId> loops;
  for (const ConstraintStatus status : {kCertain, kAccepted, kPending})
    std::ranges::copy(graph::ClusterOf(graph, loop, status), std::back_inserter(loops));
  return loops;
}

// Returns the keyframes of the frame's submap, nearest first, each with its pose by the rough one.
absl::StatusOr<std::vector<std::pair<PoseRecord, Isometry3d>>> KeyframesAround(
    const EditContext& context, const AddLoopEdit& edit) {
  constexpr size_t kMaxKeyframes = 8;
  constexpr double kSpacingM = 0.3;
  MapStore& store = context.view.map.store();
  // The frames of a stream need not start at 1, nor all have a pose.
  ASSIGN_OR_RETURN(
      const std::vector<PlacedPose> found,
      store.ReadPoses({edit.frame.trajectory, std::max<uint64_t>(edit.frame.number, 1) - 1}, 1));
  if (found.empty() || (edit.frame.number != 0 && found.front().pose.frame != edit.frame))
    return absl::NotFoundError(absl::StrCat("that trajectory has no frame ", edit.frame.number));
  const PoseRecord& frame = found.front().pose;
  std::vector<KeyframeEntry> entries = context.view.database.KeyframesIn(frame.submap);
  std::ranges::stable_sort(entries, {}, [&frame](const KeyframeEntry& entry) {
    return PoseDistanceM(entry.pose.submap_T_camera, frame.submap_T_camera);
  });
  std::vector<std::pair<PoseRecord, Isometry3d>> keyframes;
  for (const auto& [pose, has_features] : entries) {
    const Isometry3d rough =
        edit.map_T_camera * frame.submap_T_camera.inverse() * pose.submap_T_camera;
    const auto is_near = [&rough](const auto& other) {
      return PoseDistanceM(other.second, rough) < kSpacingM;
    };
    if (keyframes.size() < kMaxKeyframes && std::ranges::none_of(keyframes, is_near))
      keyframes.emplace_back(pose, rough);
  }
  return keyframes;
}

// Returns the correction of the rough poses, by the first keyframe that fits one place near its
// own.
absl::StatusOr<std::optional<Isometry3d>> RefineRoughPose(
    const EditContext& context, const std::vector<std::pair<PoseRecord, Isometry3d>>& keyframes,
    TrajectoryId component, const std::set<SubmapId>& skipped) {
  const Map& map = context.view.map;
  const BackendOptions options;
  PlaceSearch search(map, context.view.database, context.loader, options,
                     [&skipped](const PoseRecord& pose) { return !skipped.contains(pose.submap); });
  for (const auto& [keyframe, rough] : keyframes) {
    RETURN_IF_ERROR(LoadKeyframe(map, keyframe, context.loader));
    const Place hint{component, rough};
    std::vector<PlaceFit> fits = search.ByAppearance(FeaturesOf(map, keyframe.frame));
    std::erase_if(fits, [&hint](const PlaceFit& fit) {
      return !fit.is_conclusive || PlaceDistanceM(fit.place, hint) > kHintRadiusM;
    });
    if (fits.empty()) fits = search.Around(hint);
    const auto best = std::ranges::max_element(fits, {}, &PlaceFit::inlier_ratio);
    const auto is_settled = [&best](const PlaceFit& fit) {
      return &fit == &*best || best->Refutes(fit);
    };
    if (!fits.empty() && std::ranges::all_of(fits, is_settled))
      return best->place.map_T_camera * rough.inverse();
  }
  return std::nullopt;
}

absl::StatusOr<std::vector<ConstraintRecord>> MeasureLoops(
    const EditContext& context, const std::vector<std::pair<PoseRecord, Isometry3d>>& keyframes,
    TrajectoryId component, const std::set<SubmapId>& skipped) {
  ASSIGN_OR_RETURN(const std::optional<Isometry3d> correction,
                   RefineRoughPose(context, keyframes, component, skipped));
  std::vector<ConstraintRecord> loops;
  if (!correction) return loops;
  const GraphView& view = context.view;
  for (const auto& [keyframe, rough] : keyframes) {
    const LoopQuery query{
        keyframe,
        {{component, *correction * rough, DiagonalCovariance(0.1, 0.05).inverse()}},
        skipped};
    ASSIGN_OR_RETURN(std::vector<ConstraintRecord> found,
                     DetectLoops(view.map, view.database, context.loader, query, {}));
    for (ConstraintRecord& loop : found) {
      loop.status = ConstraintStatus::kCertain;
      if (view.graph.poses().contains(loop.id.from) &&
          PoseDistanceM(view.graph.poses().at(loop.id.from) * loop.from_T_to, *correction * rough) <
              kSamePlaceM)
        loops.push_back(loop);
    }
  }
  return loops;
}

// Returns the submap, and those of its trajectory just before and after it.
std::set<SubmapId> WithNeighbours(const GraphRecords& stored, const PoseRecord& keyframe) {
  std::vector<SubmapRecord> own = stored.submaps;
  std::erase_if(own, [&](const SubmapRecord& submap) {
    return submap.id != keyframe.submap && submap.trajectory != keyframe.frame.trajectory;
  });
  const ptrdiff_t middle = std::ranges::find(own, keyframe.submap, &SubmapRecord::id) - own.begin();
  std::set<SubmapId> submaps;
  for (ptrdiff_t i = std::max<ptrdiff_t>(middle - 1, 0); i < std::min(middle + 2, std::ssize(own));
       ++i)
    submaps.insert(own[i].id);
  return submaps;
}

}  // namespace

absl::StatusOr<PlannedEdit> PlanEdit(const EditContext& context, const RejectLoopEdit& edit) {
  const ConstraintId id{ConstraintKind::kLoop, edit.from, edit.to};
  const auto found = context.view.graph.constraints().find(id);
  if (found == context.view.graph.constraints().end() || !found->second.is_active())
    return absl::NotFoundError(absl::StrCat("the map has no loop ", NameOfLoop(id), " in force"));
  std::vector<ConstraintId> loops = LoopsLike(context.view.graph, found->second);
  PlannedEdit plan{absl::StrCat("reject loop ", NameOfLoop(id), " and ", loops.size() - 1,
                                " that agree with it"),
                   {UndoRecord::Kind::kLoops}};
  plan.change = [loop = found->second](graph::MapGraph& graph, Site& /*site*/) {
    graph::WithdrawLoops(graph, LoopsLike(graph, loop), ConstraintStatus::kVetoed);
    return true;
  };
  return plan;
}

absl::StatusOr<PlannedEdit> PlanEdit(const EditContext& context, const AddLoopEdit& edit) {
  const Map& map = context.view.map;
  RETURN_IF_ERROR(map.CheckTrajectory(edit.frame.trajectory));
  if (context.site->Excludes(edit.frame.trajectory))
    return absl::FailedPreconditionError("that stream is dropped or quarantined");
  ASSIGN_OR_RETURN(const auto keyframes, KeyframesAround(context, edit));
  if (keyframes.empty()) return absl::FailedPreconditionError("no keyframe is near that frame");
  const TrajectoryId component = map.CorrectionOf(edit.component).component;
  // Its neighbours agree with the frame wherever it is, unless tracking broke between them.
  const PoseRecord& nearest = keyframes.front().first;
  ASSIGN_OR_RETURN(
      std::vector<ConstraintRecord> loops,
      MeasureLoops(context, keyframes, component, WithNeighbours(context.stored, nearest)));
  if (loops.empty()) {
    ASSIGN_OR_RETURN(loops, MeasureLoops(context, keyframes, component, {nearest.submap}));
  }
  if (loops.empty())
    return absl::FailedPreconditionError(
        "the frame fits no single place within 0.5 m and 20 degrees of that pose; give a better "
        "pose, or a frame that sees a corner or furniture");

  const TrajectoryId own = map.CorrectionOf(edit.frame.trajectory).component;
  PlannedEdit plan{absl::StrCat("add loop ", NameOfLoop(loops.front().id), " and ",
                                loops.size() - 1, " beside it"),
                   {UndoRecord::Kind::kLoops}};
  if (own != component) {
    plan.undo.trajectory = std::max(own, component);
    absl::StrAppendFormat(&plan.what, ", which join components %d and %d", component, own);
  }
  // An undo withdraws all that agree with them, and then puts these back.
  for (const ConstraintId& id : LoopsLike(context.view.graph, loops.front()))
    plan.undo.replaced.push_back(context.view.graph.constraints().at(id));
  plan.change = [loops](graph::MapGraph& graph, Site& /*site*/) {
    std::vector<ConstraintId> ids;
    for (const ConstraintRecord& loop : loops) {
      graph.Put(loop);
      ids.push_back(loop.id);
    }
    graph::SolveWithNew(graph, ids);
    return true;
  };
  return plan;
}

PlannedEdit PlanUndoOfLoops(const UndoRecord& record) {
  const auto change = [record](graph::MapGraph& graph, Site& /*site*/) {
    const auto has_ends = [&graph](const ConstraintRecord& constraint) {
      return graph.poses().contains(constraint.id.from) && graph.poses().contains(constraint.id.to);
    };
    // The search may have accepted more loops since, because they fitted those that were added.
    std::set<ConstraintId> withdrawn;
    for (const ConstraintRecord& loop : record.added) {
      const TrajectoryId from{loop.id.from.owner};
      const TrajectoryId to{loop.id.to.owner};
      if (record.trajectory != TrajectoryId{})
        std::ranges::copy(graph.LoopsBetween(from, to), std::inserter(withdrawn, withdrawn.end()));
      if (has_ends(loop))
        std::ranges::copy(LoopsLike(graph, loop), std::inserter(withdrawn, withdrawn.end()));
    }
    if (!withdrawn.empty())
      graph::WithdrawLoops(graph, std::vector(withdrawn.begin(), withdrawn.end()),
                           ConstraintStatus::kRejected);
    for (const ConstraintId& id : withdrawn) graph.Erase(id);
    if (const auto origin = record.origins.find(record.trajectory);
        origin != record.origins.end() && graph.Components().at(origin->first) == origin->first)
      graph.MoveComponent(origin->first, origin->second * graph.PoseOf(origin->first).inverse());

    std::vector<ConstraintId> restored;
    for (const ConstraintRecord& constraint : record.replaced) {
      if (!has_ends(constraint)) continue;
      // One that is still there has followed its submaps into their new frames.
      graph.constraints().contains(constraint.id) && record.added.empty()
          ? graph.SetStatus(constraint.id, constraint.status)
          : graph.Put(constraint);
      restored.push_back(constraint.id);
    }
    graph::SolveWithNew(graph, restored);
    return true;
  };
  return {.change = change};
}

}  // namespace voxhub
