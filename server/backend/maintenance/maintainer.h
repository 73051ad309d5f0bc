#pragma once

#include <atomic>
#include <functional>
#include <set>

#include "absl/synchronization/mutex.h"
#include "server/backend/maintenance/masking.h"
#include "server/backend/shared_graph.h"

namespace voxhub {

// This makes all changes to the content of finished submaps: it rebuilds, merges, culls and clears.
// Any thread may call it, with a loader of its own. One such change is under way at a time, and
// what a robot's keyframe would start meanwhile is left to a later one.
class Maintainer {
 public:
  explicit Maintainer(SharedGraph& graph) : graph_(graph) {}

  void AddMergeCandidate(SubmapId submap);
  // Rebuilds one submap that loops have deformed, or else tries one merge.
  absl::Status DoOneTask(KeyframeLoader& loader);
  absl::Status DoAllTasks(KeyframeLoader& loader);
  // Does all tasks, and places the frames that odometry alone carried. During a refinement it
  // leaves both to that.
  absl::Status FinishStream(TrajectoryId trajectory, KeyframeLoader& loader);

  // Removes what a new keyframe sees through. It must be loaded, and may not stay so. Its robot
  // tracks against the submaps in `tracked`.
  absl::Status Clear(const KeyframeTaken& event, const std::set<SubmapId>& tracked,
                     const BackendOptions& options, KeyframeLoader& loader);
  absl::Status CullSuperseded(const PoseRecord& keyframe, KeyframeLoader& loader);

  absl::Status Update(const SceneChanged& event, KeyframeLoader& loader);

  // Runs `work`, which may change the masks of keyframes, while no other change is under way.
  absl::Status RunAlone(absl::FunctionRef<absl::Status()> work);

  // While a refinement runs, no keyframe is culled or moved but by the refinement's own calls.
  void SetRefining(bool refining);
  // Returns the submaps that it rebuilt, which are those that loops have deformed by so many
  // voxels.
  absl::StatusOr<std::set<SubmapId>> RebuildDeformed(double voxels, KeyframeLoader& loader,
                                                     const std::function<bool()>& cancelled);
  absl::Status PlaceOutages(TrajectoryId trajectory);

 private:
  // Another server may make the grids for this order.
  struct RemoteRebuild {
    JobId job{};
    RebuildOrder order;
  };

  void NoteDeformed(double voxels);
  std::optional<SubmapId> TakeMergeCandidate();
  absl::Status Rebuild(SubmapId submap, KeyframeLoader& loader,
                       const RemoteRebuild* remote = nullptr)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(edit_mutex_);
  absl::Status Merge(SubmapId submap, KeyframeLoader& loader)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(edit_mutex_);

  SharedGraph& graph_;
  std::atomic<bool> is_refining_ = false;

  absl::Mutex finishing_mutex_;  // Each stream that is being finished shares it.
  absl::Mutex edit_mutex_ ABSL_ACQUIRED_AFTER(finishing_mutex_);
  absl::Mutex masks_mutex_ ABSL_ACQUIRED_AFTER(edit_mutex_);
  KeyframeMasker masker_ ABSL_GUARDED_BY(masks_mutex_);
  absl::Mutex tasks_mutex_ ABSL_ACQUIRED_AFTER(edit_mutex_);
  std::set<SubmapId> deformed_ ABSL_GUARDED_BY(tasks_mutex_);
  std::set<SubmapId> merge_candidates_ ABSL_GUARDED_BY(tasks_mutex_);
};

}  // namespace voxhub
