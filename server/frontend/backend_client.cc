#include "server/frontend/backend_client.h"

#include <algorithm>
#include <utility>

namespace voxhub {

BackendClient::BackendClient(std::shared_ptr<BackendThread> backend, TrajectoryId trajectory,
                             Pacing pacing)
    : backend_(std::move(backend)),
      trajectory_(trajectory),
      pacing_(pacing),
      correction_{trajectory} {}

void BackendClient::Submit(FrontendEvent event) {
  calls_.push_back({frame_, backend_->Submit(trajectory_, std::move(event))});
}

bool BackendClient::IsDue(const Call& call) const {
  // Enough for tracking and loop closure to run side by side.
  constexpr int64_t kLagFrames = 8;
  return ended_ || (pacing_ == Pacing::kReplay && call.frame + kLagFrames <= frame_);
}

void BackendClient::Poll() {
  for (; !calls_.empty(); calls_.pop_front()) {
    const Call& call = calls_.front();
    if (!IsDue(call) && (pacing_ == Pacing::kReplay || !call.future->given())) break;
    const absl::StatusOr<MapCorrection> future = call.future->Await();
    status_.Update(future.status());
    correction_ = future.value_or(correction_);
  }
  // Another robot's loop may have moved this one, while it took no keyframe.
  if (pacing_ == Pacing::kLive) correction_ = backend_->map()->CorrectionOf(trajectory_);
  ++frame_;
}

void BackendClient::Close(bool broken) {
  if (!std::exchange(ended_, true)) Submit(StreamEnded{broken});
}

void BackendClient::WhenReady(const std::function<void()>& then) {
  const auto last_due = std::find_if(calls_.rbegin(), calls_.rend(),
                                     [this](const Call& call) { return IsDue(call); });
  last_due == calls_.rend() ? then() : last_due->future->Then(then);
}

}  // namespace voxhub
