#include "server/backend/maintenance/maintainer.h"

#include <algorithm>

#include "absl/cleanup/cleanup.h"
#include "server/backend/maintenance/clearing.h"
#include "server/backend/maintenance/culling.h"
#include "server/backend/maintenance/merging.h"
#include "server/backend/maintenance/outages.h"
#include "server/backend/maintenance/rebuilding.h"
#include "server/backend/maintenance/updating.h"

namespace voxhub {
namespace {

// While robots stream, only a deformation that would double a wall is worth the work.
constexpr double kLiveDeformationVoxels = 2;

// Returns whether a submap's loops to another trajectory may yet prove false.
bool HasUnconfirmedJoin(const GraphView& view, SubmapId submap) {
  const TrajectoryId own = view.graph.TrajectoryOf(NodeId::Of(submap));
  std::set<TrajectoryId> others;
  for (const KeyframeEntry& entry : view.database.KeyframesIn(submap)) {
    for (const graph::MapGraph::Edge& edge : view.graph.EdgesAt(NodeId::Of(entry.pose.frame))) {
      if (edge.id.kind == ConstraintKind::kLoop) others.insert(view.graph.TrajectoryOf(edge.other));
    }
  }
  return std::ranges::any_of(others, [&](TrajectoryId other) {
    return other != own && !graph::IsJoinConfirmed(view.graph, own, other);
  });
}

}  // namespace

void Maintainer::AddMergeCandidate(SubmapId submap) {
  const absl::MutexLock lock(&tasks_mutex_);
  merge_candidates_.insert(submap);
}

void Maintainer::NoteDeformed(double voxels) {
  for (const SubmapId submap : graph_.TakeSolvedSubmaps()) {
    const bool is_deformed = graph_.Read([&](const GraphView& view) {
      return view.finished.contains(submap) &&
             DeformationM(view, submap) >= voxels * view.map.voxel_size_m();
    });
    const absl::MutexLock lock(&tasks_mutex_);
    deformed_.erase(submap);
    if (is_deformed) deformed_.insert(submap);
  }
}

// Culling cannot be undone, so it waits for the end of a stream whose join may be withdrawn.
std::optional<SubmapId> Maintainer::TakeMergeCandidate() {
  const absl::MutexLock lock(&tasks_mutex_);
  for (const SubmapId submap : merge_candidates_) {
    if (graph_.IsInUse(submap)) continue;
    const auto unconfirmed = graph_.Read([submap](const GraphView& view) {
      return view.finished.contains(submap) && HasUnconfirmedJoin(view, submap)
                 ? std::optional(view.graph.TrajectoryOf(NodeId::Of(submap)))
                 : std::nullopt;
    });
    if (!unconfirmed || !graph_.IsStreaming(*unconfirmed))
      return merge_candidates_.extract(submap).value();
  }
  return std::nullopt;
}

absl::Status Maintainer::DoOneTask(KeyframeLoader& loader) {
  if (!edit_mutex_.TryLock()) return absl::OkStatus();
  const absl::Cleanup unlock = [this] { edit_mutex_.Unlock(); };
  if (is_refining_) return absl::OkStatus();
  NoteDeformed(kLiveDeformationVoxels);
  std::optional<SubmapId> deformed;
  if (const absl::MutexLock lock(&tasks_mutex_); !deformed_.empty())
    deformed = deformed_.extract(deformed_.begin()).value();
  if (deformed) return Rebuild(*deformed, loader);
  const std::optional<SubmapId> candidate = TakeMergeCandidate();
  return candidate ? Merge(*candidate, loader) : absl::OkStatus();
}

absl::Status Maintainer::DoAllTasks(KeyframeLoader& loader) {
  RETURN_IF_ERROR(RebuildDeformed(kLiveDeformationVoxels, loader, [] { return false; }).status());
  while (const std::optional<SubmapId> candidate = TakeMergeCandidate()) {
    const absl::MutexLock lock(&edit_mutex_);
    RETURN_IF_ERROR(Merge(*candidate, loader));
  }
  return absl::OkStatus();
}

absl::Status Maintainer::FinishStream(TrajectoryId trajectory, KeyframeLoader& loader) {
  if (!finishing_mutex_.ReaderTryLock()) return absl::OkStatus();
  const absl::Cleanup unlock = [this] { finishing_mutex_.ReaderUnlock(); };
  if (is_refining_) return absl::OkStatus();
  RETURN_IF_ERROR(DoAllTasks(loader));
  return PlaceOutages(trajectory);
}

void Maintainer::SetRefining(bool refining) {
  is_refining_ = refining;
  // What began before has to end.
  const absl::MutexLock finishing(&finishing_mutex_);
  const absl::MutexLock editing(&edit_mutex_);
}

// In a cluster, idle servers take some of the submaps.
absl::StatusOr<std::set<SubmapId>> Maintainer::RebuildDeformed(
    double voxels, KeyframeLoader& loader, const std::function<bool()>& cancelled) {
  NoteDeformed(voxels);
  std::set<SubmapId> submaps;
  if (const absl::MutexLock lock(&tasks_mutex_); !deformed_.empty()) submaps.swap(deformed_);
  if (submaps.empty()) return submaps;
  RETURN_IF_ERROR(graph_.map().writer().Flush());
  RebuildQueue* queue = graph_.map().store().rebuild_queue();
  std::map<SubmapId, RemoteRebuild> remote;
  for (const SubmapId submap : submaps) {
    if (queue == nullptr) break;
    const GraphSnapshot snapshot = graph_.Excerpt(submap);
    if (!snapshot.finished.contains(submap)) continue;
    RebuildOrder order = RebuildOrderOf(snapshot.view(), submap);
    if (const auto job = queue->Post(order); job.ok()) remote[submap] = {*job, std::move(order)};
  }
  for (const SubmapId submap : submaps) {
    if (cancelled()) break;
    const absl::MutexLock lock(&edit_mutex_);
    RETURN_IF_ERROR(Rebuild(submap, loader, remote.contains(submap) ? &remote[submap] : nullptr));
  }
  return submaps;
}

absl::Status Maintainer::Rebuild(SubmapId submap, KeyframeLoader& loader,
                                 const RemoteRebuild* remote) {
  // Without this, the grids of a whole map could wait in memory.
  RETURN_IF_ERROR(graph_.map().writer().Flush());
  std::optional<GridRecord> made;
  if (remote != nullptr) made = graph_.map().store().rebuild_queue()->Collect(remote->job);
  const GraphSnapshot snapshot = graph_.Excerpt(submap);
  if (!snapshot.finished.contains(submap) || snapshot.database->KeyframesIn(submap).empty())
    return absl::OkStatus();
  if (made && !IsSameOrder(remote->order, RebuildOrderOf(snapshot.view(), submap))) made.reset();
  ASSIGN_OR_RETURN(MapEdit edit, PlanRebuild(snapshot.view(), loader, submap, std::move(made)));
  graph_.Apply(std::move(edit), snapshot.revision);
  return absl::OkStatus();
}

absl::Status Maintainer::Merge(SubmapId submap, KeyframeLoader& loader) {
  const GraphSnapshot snapshot = graph_.Excerpt(submap);
  if (!snapshot.finished.contains(submap) ||
      HasScanners(graph_.map(), snapshot.graph.TrajectoryOf(NodeId::Of(submap))))
    return absl::OkStatus();
  ASSIGN_OR_RETURN(std::optional<MapEdit> edit, PlanMerge(snapshot.view(), loader, submap));
  if (edit) graph_.Apply(*std::move(edit), snapshot.revision);
  return absl::OkStatus();
}

absl::Status Maintainer::Clear(const KeyframeTaken& event, const std::set<SubmapId>& tracked,
                               const BackendOptions& options, KeyframeLoader& loader) {
  const NodeId keyframe = NodeId::Of(event.pose.frame);
  const GraphSnapshot snapshot = graph_.Excerpt({&keyframe, 1});
  const auto is_trusted = [&](TrajectoryId other) {
    const TrajectoryId own = event.pose.frame.trajectory;
    return other == own || snapshot.view().IsGiven(event.pose.frame) ||
           graph_.Read([&](const GraphView& view) {
             return graph::IsJoinConfirmed(view.graph, own, other);
           });
  };
  ASSIGN_OR_RETURN(Clearing clearing,
                   FindOutdated(snapshot.view(), loader, tracked, event, is_trusted, options));
  // The next keyframe will see the same, so a robot need not wait for another edit.
  const bool may_edit = !clearing.outdated.empty() && edit_mutex_.TryLock();
  const absl::Cleanup unlock = [&] {
    if (may_edit) edit_mutex_.Unlock();
  };
  std::erase_if(clearing.outdated, [&](const Clearing::Outdated& outdated) {
    const std::optional<SubmapRef> now = graph_.map().FindSubmap(outdated.submap.id);
    return !may_edit || !now || now->generation != outdated.generation;
  });
  if (clearing.outdated.empty() && event.carving_events.empty()) return absl::OkStatus();
  const absl::MutexLock lock(&masks_mutex_);
  if (graph_.map().site()->Excludes(event.pose.frame.trajectory)) return absl::OkStatus();
  ASSIGN_OR_RETURN(MapUpdate cleared,
                   PlanClearing(snapshot.view(), loader, masker_, event, clearing));
  graph_.Apply({std::move(cleared)}, UINT64_MAX);
  return absl::OkStatus();
}

// It waits for a refinement, which would otherwise lose the keyframes that this culls.
absl::Status Maintainer::Update(const SceneChanged& event, KeyframeLoader& loader) {
  const auto is_free = [this] { return !is_refining_; };
  const absl::MutexLock editing(&edit_mutex_, absl::Condition(&is_free));
  const absl::MutexLock masking(&masks_mutex_);
  if (graph_.map().site()->Excludes(event.views.front().pose.frame.trajectory))
    return absl::OkStatus();
  const GraphSnapshot snapshot = graph_.Excerpt(std::span<const NodeId>());
  ASSIGN_OR_RETURN(MapEdit edit, PlanUpdate(snapshot.view(), graph_.map(), loader, masker_, event));
  graph_.Transact(std::move(edit), [](auto&, auto&, auto&) { return false; });
  return absl::OkStatus();
}

absl::Status Maintainer::RunAlone(absl::FunctionRef<absl::Status()> work) {
  const absl::MutexLock editing(&edit_mutex_);
  const absl::MutexLock masking(&masks_mutex_);
  masker_ = {};
  RETURN_IF_ERROR(graph_.map().writer().Flush());
  return work();
}

absl::Status Maintainer::CullSuperseded(const PoseRecord& keyframe, KeyframeLoader& loader) {
  if (HasScanners(graph_.map(), keyframe.frame.trajectory) || !edit_mutex_.TryLock())
    return absl::OkStatus();
  const absl::Cleanup unlock = [this] { edit_mutex_.Unlock(); };
  if (is_refining_) return absl::OkStatus();
  const uint64_t revision = graph_.revision();
  const std::vector<PoseRecord> alike =
      graph_.Read([&](const GraphView& view) { return KeyframesWithView(view, keyframe.frame); });
  ASSIGN_OR_RETURN(std::optional<MapEdit> edit,
                   PlanCulling(graph_.map(), graph_.database(), loader, alike));
  if (edit) graph_.Apply(*std::move(edit), revision);
  return absl::OkStatus();
}

absl::Status Maintainer::PlaceOutages(TrajectoryId trajectory) {
  const absl::MutexLock lock(&edit_mutex_);
  const uint64_t revision = graph_.revision();
  ASSIGN_OR_RETURN(std::vector<PoseRecord> poses,
                   PosesOfOutages(graph_.map(), graph_.database(), trajectory));
  if (!poses.empty()) graph_.Apply({.update = {.changes = {.poses = std::move(poses)}}}, revision);
  return absl::OkStatus();
}

}  // namespace voxhub
