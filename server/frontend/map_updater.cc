#include "server/frontend/map_updater.h"

#include <utility>

#include "proto/status/macros.h"
#include "server/map/stream_log.h"

namespace voxhub {

MapUpdater::MapUpdater(std::shared_ptr<BackendThread> backend, std::unique_ptr<Localizer> localizer,
                       std::string robot, Pacing pacing)
    : backend_(std::move(backend)),
      localizer_(std::move(localizer)),
      robot_(std::move(robot)),
      pacing_(pacing),
      detector_(*backend_->map(), backend_->database(), localizer_->front_end().rig().options) {}

// A replay waits for each update, so that its poses depend on its input alone.
void MapUpdater::WhenReady(const std::function<void()>& then) {
  submitted_&& pacing_ == Pacing::kReplay ? submitted_->Then(then) : then();
}

absl::Status MapUpdater::AwaitBackend() {
  return submitted_ ? std::exchange(submitted_, nullptr)->Await().status() : absl::OkStatus();
}

absl::StatusOr<FramePose> MapUpdater::AddFrame(Frame frame, OnTracked on_tracked) {
  if (submitted_ && (pacing_ == Pacing::kReplay || submitted_->given()))
    RETURN_IF_ERROR(AwaitBackend());
  if (trajectory_ && backend_->map()->site()->Excludes(*trajectory_))
    return absl::FailedPreconditionError("an operator has dropped this stream from the map");
  std::optional<Frame> copy;
  if (detector_.IsDue(frame.stamp_ns) && !frame.degraded && !frame.depth.data.empty()) copy = frame;
  ASSIGN_OR_RETURN(FramePose pose, localizer_->AddFrame(std::move(frame), on_tracked));
  if (!copy || pose.estimate.reason != TrackingReason::kAligned) return pose;

  copy->others.clear();
  RETURN_IF_ERROR(detector_.Observe({.frame = {{}, pose.number},
                                     .stamp_ns = pose.stamp_ns,
                                     .motion = front_end().pipelines().front().motion()},
                                    front_end().MakeKeyframe({}, *copy),
                                    front_end().CalibratedSensors(),
                                    {pose.component, pose.estimate.map_T_camera()}));
  if (!submitted_) RETURN_IF_ERROR(Submit(detector_.Take(/*all=*/false)));
  return pose;
}

absl::Status MapUpdater::Submit(std::vector<ChangedView> views) {
  if (views.empty()) return absl::OkStatus();
  Map& map = *backend_->map();
  if (!trajectory_) {
    ASSIGN_OR_RETURN(trajectory_, map.AddTrajectory(robot_, front_end().CalibratedSensors()));
    StreamLog::Open(map, *trajectory_);
  }
  for (ChangedView& view : views)
    view.images.frame.trajectory = view.pose.frame.trajectory = *trajectory_;
  submitted_ = backend_->Submit(*trajectory_,
                                SceneChanged{std::move(views), front_end().rig().options.backend});
  return absl::OkStatus();
}

absl::Status MapUpdater::Finish() {
  absl::Status status = AwaitBackend();
  status.Update(Submit(detector_.Take(/*all=*/true)));
  status.Update(AwaitBackend());
  if (!trajectory_) return status;
  submitted_ = backend_->Submit(*trajectory_, StreamEnded{});
  status.Update(AwaitBackend());
  status.Update(backend_->map()->writer().Flush());
  return status;
}

}  // namespace voxhub
