#include "client/outbox.h"

#include <utility>

namespace voxhub::client {
namespace {

constexpr size_t kMaxFrames = 4;
// Ten seconds at 1 kHz.
constexpr size_t kMaxSamples = 10'000;

}  // namespace

std::optional<Outbox::Pushed> Outbox::Push(v1::Frame frame) {
  const auto may_push = [this] {
    return closed_ || pacing_ == Pacing::kLive || frames_.size() < kMaxFrames;
  };
  const absl::MutexLock lock(&mutex_, absl::Condition(&may_push));
  if (closed_) return std::nullopt;
  Pushed pushed{.number = ++last_number_};
  if (frames_.size() == kMaxFrames) {
    pushed.skipped = frames_.front().number();
    frames_.pop_front();
  }
  frame.set_number(pushed.number);
  frames_.push_back(std::move(frame));
  return pushed;
}

bool Outbox::Push(v1::OdometrySample sample) {
  const auto may_push = [this] {
    return closed_ || pacing_ == Pacing::kLive || odometry_.size() < kMaxSamples;
  };
  const absl::MutexLock lock(&mutex_, absl::Condition(&may_push));
  if (closed_) return false;
  if (odometry_.size() == kMaxSamples) odometry_.pop_front();
  odometry_.push_back(std::move(sample));
  return true;
}

std::optional<v1::RobotMessage> Outbox::Pop() {
  const auto has_news = [this] { return closed_ || !frames_.empty() || !odometry_.empty(); };
  const absl::MutexLock lock(&mutex_, absl::Condition(&has_news));
  v1::RobotMessage message;
  // After a batch of samples come the frames that waited, so a fast sensor cannot starve them.
  if (!odometry_.empty() && frames_due_ == 0) {
    for (v1::OdometrySample& sample : std::exchange(odometry_, {})) {
      *message.mutable_samples()->add_odometry() = std::move(sample);
    }
    frames_due_ = frames_.size();
  } else if (!frames_.empty()) {
    *message.mutable_frame() = std::move(frames_.front());
    frames_.pop_front();
    if (frames_due_ > 0) --frames_due_;
  } else {
    return std::nullopt;
  }
  return message;
}

void Outbox::Close() {
  const absl::MutexLock lock(&mutex_);
  closed_ = true;
}

}  // namespace voxhub::client
