#include "server/backend/editing/editor.h"

#include <algorithm>

#include "absl/time/clock.h"

namespace voxhub {
namespace {

absl::StatusOr<PlannedEdit> PlanEdit(const EditContext& context, const DropEdit& edit) {
  RETURN_IF_ERROR(context.view.map.CheckTrajectory(edit.trajectory));
  if (context.site->StandingOf(edit.trajectory) == Standing::kDropped)
    return absl::FailedPreconditionError("that stream is dropped already");
  ASSIGN_OR_RETURN(PlannedEdit plan, PlanStanding(context, edit.trajectory, Standing::kDropped));
  plan.what = absl::StrCat("drop trajectory ", static_cast<uint32_t>(edit.trajectory));
  return plan;
}

absl::StatusOr<PlannedEdit> PlanEdit(const EditContext& context, const AcceptEdit& edit) {
  RETURN_IF_ERROR(context.view.map.CheckTrajectory(edit.trajectory));
  if (context.site->StandingOf(edit.trajectory) != Standing::kQuarantined)
    return absl::FailedPreconditionError("that stream is not quarantined");
  ASSIGN_OR_RETURN(PlannedEdit plan, PlanStanding(context, edit.trajectory, Standing::kAccepted));
  plan.what = absl::StrCat("accept trajectory ", static_cast<uint32_t>(edit.trajectory));
  return plan;
}

absl::StatusOr<PlannedEdit> PlanUndoOfStanding(const EditContext& context,
                                               const UndoRecord& record) {
  ASSIGN_OR_RETURN(PlannedEdit plan, PlanStanding(context, record.trajectory, record.standing));
  // These stood in for the stream while it was out of the map.
  for (const ConstraintRecord& constraint : record.added) {
    if (context.view.graph.constraints().contains(constraint.id))
      plan.content.removed_constraints.push_back(constraint.id);
  }
  return plan;
}

absl::StatusOr<PlannedEdit> PlanUndo(const EditContext& context, const UndoRecord& record) {
  switch (record.kind) {
    case UndoRecord::Kind::kStanding: return PlanUndoOfStanding(context, record);
    case UndoRecord::Kind::kErase: return PlanUndoOfErase(context);
    case UndoRecord::Kind::kLoops: return PlanUndoOfLoops(record);
    case UndoRecord::Kind::kOrigin: return PlanUndoOfOrigin(record);
    case UndoRecord::Kind::kSurvey: return PlanUndoOfSurvey(record);
  }
  return absl::FailedPreconditionError("a newer voxhub has made that edit");
}

absl::StatusOr<PlannedEdit> PlanEdit(const EditContext& context, const UndoEdit& /*edit*/) {
  if (context.undone == 0) return absl::FailedPreconditionError("there is no edit to undo");
  ASSIGN_OR_RETURN(const UndoRecord record,
                   UndoRecord::Read(context.view.map.store(), context.undone));
  ASSIGN_OR_RETURN(PlannedEdit plan, PlanUndo(context, record));
  plan.what = absl::StrCat(
      "undo ", context.undone, ": ",
      std::ranges::find(context.site->history, context.undone, &HistoryEntry::number)->what);
  return plan;
}

// Makes the change, and notes what it has replaced.
bool ChangeUndoably(PlannedEdit& plan, graph::MapGraph& graph, Site& site) {
  UndoRecord& undo = plan.undo;
  for (const auto& [trajectory, component] : graph.Components()) {
    if (trajectory == component) undo.origins[component] = graph.PoseOf(component);
  }
  for (const auto& [name, anchor] : site.anchors) {
    if (anchor.survey) undo.surveys[name] = *anchor.survey;
  }
  const std::map<ConstraintId, ConstraintRecord> before = graph.constraints();
  const bool has_solved = plan.change(graph, site);
  for (const auto& [id, constraint] : before) {
    const auto now = graph.constraints().find(id);
    if (now == graph.constraints().end() || now->second.status != constraint.status)
      undo.replaced.push_back(constraint);
  }
  for (const auto& [id, constraint] : graph.constraints()) {
    const auto old = before.find(id);
    if (old == before.end() || (constraint.status == ConstraintStatus::kCertain &&
                                old->second.status != constraint.status))
      undo.added.push_back(constraint);
  }
  return has_solved;
}

void AddToHistory(const HistoryEntry& entry, uint64_t undone, std::vector<HistoryEntry>& history) {
  history.push_back(entry);
  size_t undoable_count = 0;
  for (size_t i = history.size(); i-- > 0;) {
    HistoryEntry& each = history[i];
    each.is_undone |= each.number == undone;
    each.is_undoable =
        each.is_undoable && !each.is_undone && ++undoable_count <= Editor::kMaxUndoable;
  }
  if (history.size() > Editor::kMaxListed) history.erase(history.begin());
}

}  // namespace

absl::Status Editor::WithContext(KeyframeLoader& loader,
                                 absl::FunctionRef<absl::Status(EditContext&)> work) {
  return maintainer_.RunAlone([&] {
    const GraphSnapshot snapshot = graph_.Copy();
    RETURN_IF_ERROR(graph_.map().writer().Flush());
    ASSIGN_OR_RETURN(GraphRecords stored, graph_.map().store().ReadGraph());
    EditContext context{graph_, snapshot.view(), loader, std::move(stored), graph_.map().site()};
    return work(context);
  });
}

absl::StatusOr<HistoryEntry> Editor::Apply(const Edit& edit, const std::string& who) {
  // This is the bound of a refinement too.
  constexpr double kMaxDeformationVoxels = 0.5;
  Map& map = graph_.map();
  KeyframeLoader loader(map.MakeDevice(), map.voxel_size_m());
  HistoryEntry entry{.who = who, .is_undoable = !std::holds_alternative<UndoEdit>(edit)};
  {
    const absl::MutexLock lock(&mutex_);
    RETURN_IF_ERROR(
        WithContext(loader, [&](EditContext& context) { return Commit(context, edit, entry); }));
    RETURN_IF_ERROR(
        WithContext(loader, [this](EditContext& context) { return CollectGarbage(context); }));
  }
  RETURN_IF_ERROR(
      maintainer_.RebuildDeformed(kMaxDeformationVoxels, loader, [] { return false; }).status());
  RETURN_IF_ERROR(map.writer().Flush());
  return entry;
}

absl::Status Editor::Commit(EditContext& context, const Edit& edit, HistoryEntry& entry) {
  const std::vector<HistoryEntry>& history = context.site->history;
  entry.number = history.empty() ? 1 : history.back().number + 1;
  if (entry.is_undoable) context.number = entry.number;
  for (const HistoryEntry& earlier : history) {
    if (!entry.is_undoable && earlier.is_undoable) context.undone = earlier.number;
  }
  ASSIGN_OR_RETURN(PlannedEdit plan,
                   std::visit([&](const auto& each) { return PlanEdit(context, each); }, edit));
  entry.what = plan.what;
  entry.unix_ns = absl::GetCurrentTimeNanos();
  graph_.Transact(std::move(plan.content),
                  [&](graph::MapGraph& graph, Site& site, MapChanges& changes) {
                    const bool has_solved = ChangeUndoably(plan, graph, site);
                    if (entry.is_undoable) plan.undo.Store(entry.number, changes);
                    AddToHistory(entry, context.undone, site.history);
                    return has_solved;
                  });
  pending_cuts_.erase(context.undone);
  for (const PendingCut& cut : plan.pending_cuts) {
    pending_cuts_.emplace(entry.number, cut);
    graph_.map().AskToFinish(cut.submap);
  }
  return absl::OkStatus();
}

void Editor::Transact(PlannedEdit plan) {
  graph_.Transact(std::move(plan.content),
                  [&plan](graph::MapGraph& graph, Site& site, MapChanges& /*changes*/) {
                    return plan.change(graph, site);
                  });
}

absl::Status Editor::CollectGarbage(const EditContext& context) {
  MapStore& store = graph_.map().store();
  std::set<TrajectoryId> final = context.site->StreamsWith(Standing::kDropped);
  std::set<uint64_t> undoable;
  for (const HistoryEntry& entry : context.site->history) {
    if (!entry.is_undoable) continue;
    undoable.insert(entry.number);
    if (const auto record = UndoRecord::Read(store, entry.number);
        record.ok() && record->kind == UndoRecord::Kind::kStanding)
      final.erase(record->trajectory);
  }
  MapChanges changes;
  for (const DocumentKind kind : {DocumentKind::kUndoRecord, DocumentKind::kSavedGrid}) {
    ASSIGN_OR_RETURN(const std::vector<DocumentKey> keys, store.ListDocuments(kind));
    for (const DocumentKey& key : keys) {
      if (!undoable.contains(key.owner)) changes.documents[key] = std::nullopt;
    }
  }
  if (!changes.documents.empty()) graph_.map().writer().Add(std::move(changes));
  for (const auto& [record, frame_count, keyframe_count] : context.stored.trajectories) {
    if (!final.contains(record.id) || frame_count == 0 || graph_.IsStreaming(record.id)) continue;
    ASSIGN_OR_RETURN(PlannedEdit plan, PlanPurge(context, record.id));
    Transact(std::move(plan));
  }
  return absl::OkStatus();
}

absl::Status Editor::Quarantine(TrajectoryId trajectory, KeyframeLoader& loader) {
  const absl::MutexLock lock(&mutex_);
  return WithContext(loader, [&](const EditContext& context) {
    if (context.site->StandingOf(trajectory) != Standing::kNormal) return absl::OkStatus();
    ASSIGN_OR_RETURN(PlannedEdit plan, PlanStanding(context, trajectory, Standing::kQuarantined));
    Transact(std::move(plan));
    return absl::OkStatus();
  });
}

absl::Status Editor::FinishCuts(SubmapId submap, KeyframeLoader& loader) {
  const absl::MutexLock lock(&mutex_);
  std::vector<PendingCut> cuts;
  std::erase_if(pending_cuts_, [&](const auto& entry) {
    if (entry.second.submap == submap) cuts.push_back(entry.second);
    return entry.second.submap == submap;
  });
  for (const PendingCut& cut : cuts) {
    RETURN_IF_ERROR(maintainer_.RunAlone([&] {
      const std::optional<KeyframeEntry> entry = graph_.database().Find(cut.keyframe);
      if (!entry || entry->pose.submap != submap) return absl::OkStatus();
      ASSIGN_OR_RETURN(const PlacedSubmap old, graph_.map().LoadSubmap(loader.device(), submap));
      std::optional<Submap> rest =
          CutOut(loader.device(), *old.grids,
                 {cut.box.box, cut.box.box_T_frame * entry->pose.submap_T_camera.inverse()});
      if (rest)
        graph_.Apply({{.new_grids = {graph_.map().AsFinished(submap, *std::move(rest))}}},
                     UINT64_MAX);
      return absl::OkStatus();
    }));
  }
  return absl::OkStatus();
}

}  // namespace voxhub
