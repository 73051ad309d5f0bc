#include "server/backend/backend_thread.h"

#include <utility>

#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/threads/catch_to_status.h"

namespace voxhub {
namespace {

// More than the replays of a few robots ever have waiting.
constexpr size_t kMaxJobsWithImages = 256;
// Of a few kilobytes each. A robot waits only beyond this.
constexpr size_t kMaxJobs = 50'000;

}  // namespace

absl::StatusOr<std::shared_ptr<BackendThread>> BackendThread::Open(std::shared_ptr<Map> map) {
  ASSIGN_OR_RETURN(std::unique_ptr<GlobalSlam> slam, GlobalSlam::Load(*map));
  return std::shared_ptr<BackendThread>(new BackendThread(std::move(map), std::move(slam)));
}

BackendThread::BackendThread(std::shared_ptr<Map> map, std::unique_ptr<GlobalSlam> slam)
    : map_(std::move(map)),
      slam_(std::move(slam)),
      database_(slam_->database()),
      background_({.niceness = 10, .yields = [] { return true; }, .max_waiting = kMaxJobs}) {
  background_.Post([this] {
    const absl::Status indexed = CatchToStatus([this] {
      slam_->IndexKeyframes();
      return absl::OkStatus();
    });
    if (!indexed.ok())
      map_->resources().warn(absl::StrCat("not all places can be recognised: ", indexed.message()));
    indexed_.Notify();
  });
}

std::shared_ptr<CorrectionFuture> BackendThread::Submit(TrajectoryId trajectory,
                                                        FrontendEvent event) {
  if (auto* keyframe = std::get_if<KeyframeTaken>(&event);
      keyframe != nullptr && background_.WaitingCount() >= kMaxJobsWithImages) {
    keyframe->images.reset();
    keyframe->carving_events.clear();
  }
  auto future = std::make_shared<CorrectionFuture>();
  background_.Post([this, trajectory, event = std::move(event), future] {
    future->Set(Within("loop closure failed", CatchToStatus([&] {
                         const absl::MutexLock lock(&slam_mutex_);
                         return slam_->Handle(trajectory, event);
                       })));
  });
  return future;
}

absl::StatusOr<ResumeContext> BackendThread::Resume(FrameId last,
                                                    const Eigen::Isometry3d& trajectory_T_camera) {
  const absl::MutexLock lock(&slam_mutex_);
  return slam_->Resume(last, trajectory_T_camera);
}

absl::StatusOr<Refinement> BackendThread::Refine(const std::function<bool()>& cancelled,
                                                 const BackendOptions& options) {
  RETURN_IF_ERROR(map_->CheckWritable());
  indexed_.WaitForNotification();
  const absl::MutexLock lock(&slam_mutex_);
  ASSIGN_OR_RETURN(const Refinement refinement, slam_->Refine(cancelled, options));
  RETURN_IF_ERROR(map_->writer().Flush());
  return refinement;
}

}  // namespace voxhub
