#include "server/frontend/backend_client.h"

#include <algorithm>
#include <utility>

namespace voxhub {

CloserLine::CloserLine(std::shared_ptr<LoopCloser> closer, TrajectoryId trajectory, Pacing pacing)
    : closer_(std::move(closer)), trajectory_(trajectory), pacing_(pacing), standing_{trajectory} {}

void CloserLine::Tell(Report report) {
  calls_.push_back({frame_, closer_->Tell(trajectory_, std::move(report))});
}

bool CloserLine::IsDue(const Call& call) const {
  // Enough for tracking and loop closure to run side by side.
  constexpr int64_t kLagFrames = 8;
  return ended_ || (pacing_ == Pacing::kReplay && call.frame + kLagFrames <= frame_);
}

void CloserLine::Listen() {
  for (; !calls_.empty(); calls_.pop_front()) {
    const Call& call = calls_.front();
    if (!IsDue(call) && (pacing_ == Pacing::kReplay || !call.answer->given())) break;
    const absl::StatusOr<Standing> answer = call.answer->Await();
    status_.Update(answer.status());
    standing_ = answer.value_or(standing_);
  }
  // Another robot's loop may have moved this one, while it took no keyframe.
  if (pacing_ == Pacing::kLive) standing_ = closer_->map()->StandingOf(trajectory_);
  ++frame_;
}

void CloserLine::HangUp(bool broken) {
  if (!std::exchange(ended_, true)) Tell(StreamEnded{broken});
}

void CloserLine::WhenReady(const std::function<void()>& then) {
  const auto last_due = std::find_if(calls_.rbegin(), calls_.rend(),
                                     [this](const Call& call) { return IsDue(call); });
  last_due == calls_.rend() ? then() : last_due->answer->Then(then);
}

}  // namespace voxhub
