#include "client/outbox.h"

#include <algorithm>
#include <chrono>
#include <cmath>
#include <utility>

namespace voxhub::client {
namespace {

// A server that resumes needs the samples around its last frame.
constexpr double kSampleLeadNs = 2e9;
// Samples get one part in so many of the bound, and frames the rest.
constexpr size_t kSamplesShare = 4;
constexpr size_t kMaxBatchBytes = 256 << 10;

double NowS() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

}  // namespace

std::optional<Outbox::Pushed> Outbox::Push(v1::Frame frame, bool stalled,
                                           absl::FunctionRef<void(uint64_t)> on_numbered) {
  const size_t bytes = frame.ByteSizeLong();
  const size_t max_bytes = max_bytes_ - max_bytes_ / kSamplesShare;
  const auto may_push = [&] {
    return closed_ || pacing_ == Pacing::kLive ||
           (unsent_frames_ < kMaxUnsentFrames &&
            (frame_bytes_ == 0 || frame_bytes_ + bytes <= max_bytes));
  };
  const absl::MutexLock lock(&mutex_, absl::Condition(&may_push));
  if (closed_) return std::nullopt;
  Pushed pushed{.number = ++last_number_};
  on_numbered(pushed.number);
  frame.set_number(pushed.number);
  Entry& entry = entries_.emplace_back(Entry{.stamp_ns = frame.stamp_ns(), .bytes = bytes});
  *entry.message.mutable_frame() = std::move(frame);
  frame_bytes_ += bytes;
  ++unsent_frames_;
  if (pacing_ == Pacing::kReplay) return pushed;

  if (stalled) allowance_ = std::max<double>(allowance_, unsent_frames_);
  const bool backlog = stalled || allowance_ > kMaxUnsentFrames;
  if (backlog || (unsent_frames_ == 1 && window_.IsOpen())) behind_ = false;
  if (!backlog && unsent_frames_ > allowance_) behind_ = true;
  const auto too_many = [this] { return unsent_frames_ > (behind_ ? 1 : allowance_); };
  while (too_many() || frame_bytes_ > max_bytes) {
    std::optional<size_t> index = LeastMissed(too_many() ? sent_ : 0);
    if (!index) break;
    if (*index >= sent_) pushed.skipped.push_back(entries_[*index].message.frame().number());
    Erase(*index);
  }
  return pushed;
}

std::optional<size_t> Outbox::LeastMissed(size_t first) const {
  std::vector<size_t> frames;
  for (size_t i = first; i < entries_.size(); ++i) {
    if (entries_[i].message.has_frame()) frames.push_back(i);
  }
  if (frames.size() < 2) return std::nullopt;
  // With no backlog it is better to be up to date than to have no gap.
  if (frames.size() == 2 || (allowance_ <= kMaxUnsentFrames && first == sent_))
    return frames.front();
  const auto gap = [&](size_t i) {
    return entries_[frames[i + 1]].message.frame().number() -
           entries_[frames[i - 1]].message.frame().number();
  };
  size_t least = 1;
  for (size_t i = 2; i + 1 < frames.size(); ++i) least = gap(i) < gap(least) ? i : least;
  return frames[least];
}

bool Outbox::Push(const v1::Samples& samples) {
  const auto is_open_batch = [this] {
    return entries_.size() > sent_ && entries_.back().message.has_samples();
  };
  const auto may_push = [&] {
    return closed_ || pacing_ == Pacing::kLive || !is_open_batch() ||
           entries_.back().bytes < kMaxBatchBytes;
  };
  const absl::MutexLock lock(&mutex_, absl::Condition(&may_push));
  if (closed_) return false;
  if (!is_open_batch() || entries_.back().bytes >= kMaxBatchBytes) entries_.emplace_back();
  Entry& batch = entries_.back();
  batch.message.mutable_samples()->MergeFrom(samples);
  const auto reach = [&batch](const auto& all) {
    for (const auto& sample : all) batch.stamp_ns = std::max(batch.stamp_ns, sample.stamp_ns());
  };
  reach(samples.odometry());
  reach(samples.imu());
  reach(samples.joints());
  const size_t bytes = samples.SpaceUsedLong();
  batch.bytes += bytes;
  sample_bytes_ += bytes;
  // The oldest make room. A replay loses none that it has yet to send.
  const auto end = [this] { return pacing_ == Pacing::kLive ? entries_.size() - 1 : sent_; };
  for (size_t i = 0; sample_bytes_ > max_bytes_ / kSamplesShare && i < end();) {
    entries_[i].message.has_samples() ? Erase(i) : void(++i);
  }
  return true;
}

void Outbox::Close() {
  const absl::MutexLock lock(&mutex_);
  closed_ = true;
}

bool Outbox::MaySendNext() const {
  return sent_ < entries_.size() &&
         (closed_ || window_.IsOpen() || !entries_[sent_].message.has_frame());
}

std::vector<v1::RobotMessage> Outbox::Pop() {
  const auto has_news = [this] { return closed_ || interrupted_ || MaySendNext(); };
  const absl::MutexLock lock(&mutex_, absl::Condition(&has_news));
  std::vector<v1::RobotMessage> messages;
  // A frame goes with the samples before it, or on a slow link they would starve it.
  for (size_t batch_bytes = 0; !interrupted_ && MaySendNext() && batch_bytes < kMaxBatchBytes;) {
    batch_bytes += entries_[sent_].bytes;
    const v1::RobotMessage& message = entries_[sent_++].message;
    if (message.has_frame()) {
      if (pacing_ == Pacing::kLive) window_.Send(message.frame().number(), NowS());
      messages.emplace_back(message).mutable_frame()->set_backlog(allowance_ > kMaxUnsentFrames);
      allowance_ = std::max(std::min<double>(allowance_ - 0.5, unsent_frames_--), kMaxUnsentFrames);
      break;
    }
    if (messages.empty()) messages.emplace_back();
    messages.back().MergeFrom(message);
  }
  return messages;
}

void Outbox::Interrupt() {
  const absl::MutexLock lock(&mutex_);
  interrupted_ = true;
}

void Outbox::Rewind(uint64_t last_frame) {
  Acknowledge(last_frame);
  const absl::MutexLock lock(&mutex_);
  interrupted_ = false;
  sent_ = 0;
  window_ = {};
  unsent_frames_ = static_cast<int>(std::ranges::count_if(
      entries_, [](const Entry& entry) { return entry.message.has_frame(); }));
  if (pacing_ == Pacing::kLive) allowance_ = std::max<double>(unsent_frames_, kMaxUnsentFrames);
}

void Outbox::Acknowledge(uint64_t frame) {
  const absl::MutexLock lock(&mutex_);
  if (frame <= acknowledged_) return;
  acknowledged_ = frame;
  double needed_from_ns = -INFINITY;
  size_t end = 0;
  for (size_t i = 0; i < entries_.size() && entries_[i].message.frame().number() <= frame; ++i) {
    if (!entries_[i].message.has_frame()) continue;
    needed_from_ns = static_cast<double>(entries_[i].stamp_ns) - kSampleLeadNs;
    end = i + 1;
  }
  while (end-- > 0) {
    if (entries_[end].message.has_frame() ||
        static_cast<double>(entries_[end].stamp_ns) < needed_from_ns)
      Erase(end);
  }
}

void Outbox::Answer(uint64_t frame) {
  const absl::MutexLock lock(&mutex_);
  window_.Answer(frame, NowS());
}

void Outbox::Discard(uint64_t frame) {
  const absl::MutexLock lock(&mutex_);
  window_.Drop(frame);
  const auto found = std::ranges::find(
      entries_, frame, [](const Entry& entry) { return entry.message.frame().number(); });
  if (found != entries_.end()) Erase(found - entries_.begin());
}

bool Outbox::HasBacklog() const {
  const absl::MutexLock lock(&mutex_);
  return allowance_ > kMaxUnsentFrames;
}

void Outbox::Erase(size_t index) {
  const bool is_frame = entries_[index].message.has_frame();
  (is_frame ? frame_bytes_ : sample_bytes_) -= entries_[index].bytes;
  if (index < sent_) {
    --sent_;
  } else if (is_frame) {
    --unsent_frames_;
  }
  entries_.erase(entries_.begin() + static_cast<ptrdiff_t>(index));
}

}  // namespace voxhub::client
