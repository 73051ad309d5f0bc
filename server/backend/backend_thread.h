#pragma once

#include <functional>
#include <memory>

#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"
#include "absl/synchronization/notification.h"
#include "server/backend/correction_future.h"
#include "server/backend/events.h"
#include "server/backend/global_slam.h"
#include "server/threads/thread_pool.h"

namespace voxhub {

// This class runs the GlobalSlam of one map in the background, on one core that it yields to any
// robot. Any thread may call it.
class BackendThread {
 public:
  // Before any robot adds to the map.
  static absl::StatusOr<std::shared_ptr<BackendThread>> Open(std::shared_ptr<Map> map);

  const std::shared_ptr<Map>& map() const { return map_; }
  // Waits until all that the map had at the start can be found in it.
  const KeyframeDatabase& database() const {
    indexed_.WaitForNotification();
    return database_;
  }

  std::shared_ptr<CorrectionFuture> Submit(TrajectoryId trajectory, FrontendEvent event);

  // On the caller's thread. See GlobalSlam.
  absl::StatusOr<ResumeContext> Resume(FrameId last, const Eigen::Isometry3d& trajectory_T_camera);

  // On the caller's thread. Returns when the result is stored.
  absl::StatusOr<Refinement> Refine(const std::function<bool()>& cancelled,
                                    const BackendOptions& options = {});

 private:
  BackendThread(std::shared_ptr<Map> map, std::unique_ptr<GlobalSlam> slam);

  const std::shared_ptr<Map> map_;
  absl::Mutex slam_mutex_;
  const std::unique_ptr<GlobalSlam> slam_ ABSL_PT_GUARDED_BY(slam_mutex_);
  const KeyframeDatabase& database_;
  absl::Notification indexed_;
  ThreadPool background_;  // Ends first, once it has dealt with the reports that are left.
};

}  // namespace voxhub
