#pragma once

#include <atomic>
#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <optional>

#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"
#include "absl/synchronization/notification.h"
#include "server/backend/correction_future.h"
#include "server/backend/events.h"
#include "server/backend/global_slam.h"
#include "server/threads/thread_pool.h"

namespace voxhub {

// This class runs the GlobalSlam of one map in the background. Each robot's events take one core at
// a time, at a lower priority than frames. Any thread may call it.
class BackendThread {
 public:
  // Call it before any robot adds to the map.
  static absl::StatusOr<std::shared_ptr<BackendThread>> Open(std::shared_ptr<Map> map);
  // Handles the events that are left, and cancels a refinement that it began by itself.
  ~BackendThread();

  const std::shared_ptr<Map>& map() const { return map_; }
  // Waits until all that the map had at the start can be found in it.
  const KeyframeDatabase& database() const {
    indexed_.WaitForNotification();
    return slam_->database();
  }

  std::shared_ptr<CorrectionFuture> Submit(TrajectoryId trajectory, FrontendEvent event);

  // This runs on the caller's thread, and waits for no refinement. See GlobalSlam.
  absl::StatusOr<ResumeContext> Resume(FrameId last, const Eigen::Isometry3d& trajectory_T_camera) {
    return slam_->Resume(last, trajectory_T_camera);
  }

  // This runs on the caller's thread, after the events so far. It returns when the result is
  // stored.
  absl::StatusOr<Refinement> Refine(const std::function<bool()>& cancelled,
                                    const BackendOptions& options = {});

  // This runs on the caller's thread too, after the events so far and a refinement that was asked
  // for. See Editor.
  absl::StatusOr<HistoryEntry> Apply(const Edit& edit, const std::string& who);
  // This is for the functions of anchor_editing.h.
  SharedGraph& graph() { return slam_->graph(); }

  bool IsBusy();
  // Returns whether a refinement in idle time is still to come.
  bool WillRefine();

 private:
  struct Job {
    FrontendEvent event;
    std::shared_ptr<CorrectionFuture> future;
  };

  BackendThread(std::shared_ptr<Map> map, std::unique_ptr<GlobalSlam> slam);
  void Drain(TrajectoryId trajectory);
  // Runs `work` after the events so far, while no refinement runs.
  absl::Status RunInTurn(absl::FunctionRef<absl::Status()> work);
  void RefineWhenIdle();
  // Returns the options to refine with, or none when the back end is closing.
  std::optional<BackendOptions> AwaitIdle(absl::Time earliest);

  const std::shared_ptr<Map> map_;
  const std::unique_ptr<GlobalSlam> slam_;
  absl::Notification indexed_;

  absl::Mutex mutex_;
  // A job stays at the front of its queue while it runs.
  std::map<TrajectoryId, std::deque<Job>> queues_ ABSL_GUARDED_BY(mutex_);
  size_t job_count_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::Time last_job_ ABSL_GUARDED_BY(mutex_);
  // These are the options of the live robots that are streaming, and of the last to add anything.
  std::map<TrajectoryId, BackendOptions> live_ ABSL_GUARDED_BY(mutex_);
  std::optional<BackendOptions> unrefined_ ABSL_GUARDED_BY(mutex_);
  bool is_watching_ ABSL_GUARDED_BY(mutex_) = false;
  bool is_refining_ ABSL_GUARDED_BY(mutex_) = false;  // It is doing so in idle time.
  bool is_closing_ ABSL_GUARDED_BY(mutex_) = false;

  absl::Mutex refinement_mutex_;
  // A refinement in idle time yields while this is above zero.
  std::atomic<int> interruptions_ = 0;

  // These two end first.
  ThreadPool events_;
  ThreadPool idle_;
};

}  // namespace voxhub
