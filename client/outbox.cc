#include "client/outbox.h"

#include <utility>

namespace voxhub::client {
namespace {

constexpr size_t kMaxFrames = 4;
// Ten seconds at 1 kHz.
constexpr int kMaxSamples = 10'000;

int CountOf(const v1::Samples& samples) { return samples.odometry_size() + samples.imu_size(); }

// The older half makes room.
void Append(v1::Samples& samples, const v1::Samples& newer) {
  if (CountOf(samples) >= kMaxSamples) {
    samples.mutable_odometry()->DeleteSubrange(0, samples.odometry_size() / 2);
    samples.mutable_imu()->DeleteSubrange(0, samples.imu_size() / 2);
  }
  samples.MergeFrom(newer);
}

}  // namespace

std::optional<Outbox::Pushed> Outbox::Push(v1::Frame frame) {
  const auto may_push = [this] {
    return closed_ || pacing_ == Pacing::kLive || frames_.size() < kMaxFrames;
  };
  const absl::MutexLock lock(&mutex_, absl::Condition(&may_push));
  if (closed_) return std::nullopt;
  Pushed pushed{.number = ++last_number_};
  if (frames_.size() == kMaxFrames) {
    pushed.skipped = frames_[0].frame.number();
    Append(frames_[0].before, frames_[1].before);
    frames_[1].before = std::move(frames_[0].before);
    frames_.pop_front();
  }
  frame.set_number(pushed.number);
  frames_.push_back({std::exchange(samples_, {}), std::move(frame)});
  return pushed;
}

bool Outbox::Push(const v1::Samples& samples) {
  const auto may_push = [this] {
    return closed_ || pacing_ == Pacing::kLive || CountOf(samples_) < kMaxSamples;
  };
  const absl::MutexLock lock(&mutex_, absl::Condition(&may_push));
  if (closed_) return false;
  Append(samples_, samples);
  return true;
}

std::optional<v1::RobotMessage> Outbox::Pop() {
  const auto has_news = [this] { return closed_ || !frames_.empty() || CountOf(samples_) > 0; };
  const absl::MutexLock lock(&mutex_, absl::Condition(&has_news));
  v1::RobotMessage message;
  v1::Samples& first_samples = frames_.empty() ? samples_ : frames_.front().before;
  // On a slow link frames are skipped, and each leaves its samples to the next. So that they cannot
  // starve the frames, a frame follows each batch.
  if (CountOf(first_samples) > 0 && !frame_is_due_) {
    *message.mutable_samples() = std::exchange(first_samples, {});
    frame_is_due_ = !frames_.empty();
  } else if (!frames_.empty()) {
    Waiting first = std::move(frames_.front());
    frames_.pop_front();
    v1::Samples& next_samples = frames_.empty() ? samples_ : frames_.front().before;
    Append(first.before, next_samples);
    next_samples = std::move(first.before);
    *message.mutable_frame() = std::move(first.frame);
    frame_is_due_ = false;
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
