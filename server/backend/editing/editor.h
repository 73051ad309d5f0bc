#pragma once

#include <map>
#include <optional>
#include <string>

#include "absl/synchronization/mutex.h"
#include "server/backend/editing/planned_edit.h"
#include "server/backend/maintenance/maintainer.h"

namespace voxhub {

// The editor makes the edits of one map, one at a time, and keeps their history. Any thread may
// call it.
class Editor {
 public:
  // So many of the latest edits can be undone, and so many are listed.
  static constexpr size_t kMaxUndoable = 20;
  static constexpr size_t kMaxListed = 1000;

  Editor(SharedGraph& graph, Maintainer& maintainer) : graph_(graph), maintainer_(maintainer) {}

  // No refinement may run meanwhile. It returns when the edit is stored, and the submaps that it
  // has deformed are rebuilt.
  absl::StatusOr<HistoryEntry> Apply(const Edit& edit, const std::string& who);

  // This is the back end's own doing, and no part of the history.
  absl::Status Quarantine(TrajectoryId trajectory, KeyframeLoader& loader);
  // Cuts out of a submap that has just been finished what was erased while its robot wrote it.
  absl::Status FinishCuts(SubmapId submap, KeyframeLoader& loader);

 private:
  // Runs `work` on a snapshot, while no submap's content changes.
  absl::Status WithContext(KeyframeLoader& loader,
                           absl::FunctionRef<absl::Status(EditContext&)> work);
  absl::Status Commit(EditContext& context, const Edit& edit, HistoryEntry& entry)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Transact(PlannedEdit plan);
  // Removes what only the undoing of edits that have left the history would need.
  absl::Status CollectGarbage(const EditContext& context);

  SharedGraph& graph_;
  Maintainer& maintainer_;
  absl::Mutex mutex_;
  std::multimap<uint64_t, PendingCut> pending_cuts_ ABSL_GUARDED_BY(mutex_);  // The key is an edit.
};

}  // namespace voxhub
