#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <thread>

#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"
#include "absl/synchronization/notification.h"
#include "server/closing/answer.h"
#include "server/closing/reports.h"
#include "server/closing/surveyor.h"

namespace voxhub {

// Runs the surveyor of one map in the background, on one core that it yields to any robot. Any
// thread may call it.
class LoopCloser {
 public:
  // Before any robot adds to the map.
  static absl::StatusOr<std::shared_ptr<LoopCloser>> Open(std::shared_ptr<Map> map);
  // Deals with the reports that are left.
  ~LoopCloser();

  const std::shared_ptr<Map>& map() const { return map_; }
  // Waits until all that the map had at the start can be found in it.
  const Atlas& atlas() const {
    indexed_.WaitForNotification();
    return atlas_;
  }

  std::shared_ptr<Answer> Tell(TrajectoryId trajectory, Report report);

  // On the caller's thread. See Surveyor.
  absl::StatusOr<Foothold> Resume(FrameId last, const Eigen::Isometry3d& own_T_camera);

  // On the caller's thread and on all cores. Returns when the result is stored.
  absl::StatusOr<Refinement> Refine(const std::function<bool()>& cancelled);

 private:
  struct Job {
    TrajectoryId trajectory{};
    Report report;
    std::shared_ptr<Answer> answer;
  };

  LoopCloser(std::shared_ptr<Map> map, std::unique_ptr<Survey> survey);
  void Run();

  const std::shared_ptr<Map> map_;
  absl::Mutex surveyor_mutex_;
  Surveyor surveyor_ ABSL_GUARDED_BY(surveyor_mutex_);
  const Atlas& atlas_;
  absl::Notification indexed_;

  absl::Mutex mutex_;
  std::deque<Job> jobs_ ABSL_GUARDED_BY(mutex_);
  bool stopping_ ABSL_GUARDED_BY(mutex_) = false;
  std::thread thread_;
};

}  // namespace voxhub
