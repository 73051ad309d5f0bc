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

// Details that the link has not carried so long after the end are given up.
constexpr double kMaxLingerS = 5;

}  // namespace

double Outbox::BudgetOfNextFrame() {
  constexpr double kShareBesideBacklog = 0.6;
  const absl::MutexLock lock(&mutex_);
  const bool catches_up = shared_ || (allowance_ > kMaxUnsentFrames && !interrupted_);
  return (catches_up ? kShareBesideBacklog : 1) * rate_.BudgetOfNextFrame(NowS());
}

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
  Entry& entry = entries_.emplace_back(
      Entry{.stamp_ns = frame.stamp_ns(), .bytes = bytes, .pushed_s = NowS()});
  *entry.message.mutable_frame() = std::move(frame);
  frame_bytes_ += bytes;
  ++unsent_frames_;
  if (pacing_ == Pacing::kLive) Skip(stalled, pushed);
  return pushed;
}

void Outbox::Skip(bool stalled, Pushed& pushed) {
  // Frames that come in a burst may wait for each other.
  constexpr double kStaleS = 0.02;
  const size_t max_bytes = max_bytes_ - max_bytes_ / kSamplesShare;
  if (stalled) allowance_ = std::max<double>(allowance_, unsent_frames_);
  const double now_s = NowS();
  const auto is_stale = [now_s](const Entry& entry) {
    return entry.message.has_frame() && now_s - entry.pushed_s > kStaleS;
  };
  const bool must_wait = rate_.FrameDueS(now_s) > now_s;
  if (stalled || allowance_ > kMaxUnsentFrames || (unsent_frames_ == 1 && !must_wait)) {
    behind_ = false;
  } else if (unsent_frames_ > allowance_ ||
             (must_wait && std::any_of(entries_.begin() + static_cast<ptrdiff_t>(sent_),
                                       entries_.end(), is_stale))) {
    behind_ = true;
  }
  const auto too_many = [this] { return unsent_frames_ > (behind_ ? 1 : allowance_); };
  while (too_many() || frame_bytes_ > max_bytes) {
    std::optional<size_t> index = LeastMissed(too_many() ? sent_ : 0);
    if (!index) break;
    if (*index >= sent_) pushed.skipped.push_back(entries_[*index].message.frame().number());
    Erase(*index);
  }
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
  if (!std::exchange(closed_, true)) closed_s_ = NowS();
}

bool Outbox::HasRoomForDetail() const {
  constexpr size_t kDetailsShare = 8;
  const absl::MutexLock lock(&mutex_);
  size_t bytes = 0;
  for (const PartCutter& detail : details_) bytes += detail.bytes_left();
  return bytes < max_bytes_ / kDetailsShare;
}

void Outbox::PushDetail(const v1::RobotMessage& detail) {
  const absl::MutexLock lock(&mutex_);
  details_.emplace_back(detail.SerializeAsString());
}

double Outbox::NextDueS(double now_s) const {
  if (sent_ == entries_.size()) return INFINITY;
  const bool is_paced = pacing_ == Pacing::kLive && !closed_ && entries_[sent_].message.has_frame();
  return is_paced ? rate_.FrameDueS(now_s) : -INFINITY;
}

double Outbox::DetailDueS(double now_s) const {
  return details_.empty() || shared_ || unsent_frames_ > 0 ? INFINITY : rate_.PartDueS(now_s);
}

std::vector<v1::RobotMessage> Outbox::Pop() {
  const absl::MutexLock lock(&mutex_);
  while (!interrupted_) {
    const double now_s = NowS();
    if (std::vector<v1::RobotMessage> messages = TakeDue(now_s); !messages.empty()) return messages;
    if (closed_ && (details_.empty() || now_s > closed_s_ + kMaxLingerS)) break;
    const double due_s = std::min(NextDueS(now_s), DetailDueS(now_s));
    const auto has_news = [&, was_closed = closed_] {
      return interrupted_ || closed_ != was_closed ||
             std::min(NextDueS(now_s), DetailDueS(now_s)) < due_s;
    };
    mutex_.AwaitWithTimeout(absl::Condition(&has_news),
                            absl::Seconds(std::min(due_s, closed_s_ + kMaxLingerS) - now_s));
  }
  return {};
}

std::vector<v1::RobotMessage> Outbox::TakeDue(double now_s) {
  std::vector<v1::RobotMessage> messages;
  // A frame goes with the samples before it, or on a slow link they would starve it.
  for (size_t batch_bytes = 0; NextDueS(now_s) <= now_s && batch_bytes < kMaxBatchBytes;) {
    batch_bytes += entries_[sent_].bytes;
    const v1::RobotMessage& message = entries_[sent_++].message;
    if (message.has_frame()) {
      messages.emplace_back(message).mutable_frame()->set_backlog(allowance_ > kMaxUnsentFrames);
      allowance_ = std::max(std::min<double>(allowance_ - 0.5, unsent_frames_--), kMaxUnsentFrames);
      break;
    }
    if (messages.empty()) messages.emplace_back();
    messages.back().MergeFrom(message);
  }
  if (messages.empty() && DetailDueS(now_s) <= now_s) {
    messages.push_back(details_.front().Next(rate_.PartBytes()));
    if (details_.front().bytes_left() == 0) details_.pop_front();
  }
  for (const v1::RobotMessage& message : messages) {
    const size_t bytes = message.ByteSizeLong();
    sent_bytes_ += bytes;
    if (pacing_ == Pacing::kReplay) continue;
    message.has_frame() ? rate_.Send(message.frame().number(), bytes, now_s)
                        : rate_.Charge(bytes, now_s);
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
  rate_.Restart();
  if (!details_.empty()) details_.front().Rewind();
  last_number_ = std::max(last_number_, last_frame);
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
  if (end > 0 && pacing_ == Pacing::kLive) last_durable_ = entries_[end - 1].message;
  while (end-- > 0) {
    if (entries_[end].message.has_frame() ||
        static_cast<double>(entries_[end].stamp_ns) < needed_from_ns)
      Erase(end);
  }
}

void Outbox::Answer(uint64_t frame, double held_s) {
  const absl::MutexLock lock(&mutex_);
  rate_.Answer(frame, held_s, NowS());
}

void Outbox::Discard(uint64_t frame, std::optional<double> held_s) {
  const absl::MutexLock lock(&mutex_);
  rate_.Answer(frame, held_s, NowS());
  const auto found = std::ranges::find(
      entries_, frame, [](const Entry& entry) { return entry.message.frame().number(); });
  if (found != entries_.end()) Erase(found - entries_.begin());
}

bool Outbox::HasBacklog() const {
  const absl::MutexLock lock(&mutex_);
  return allowance_ > kMaxUnsentFrames;
}

LinkStatus Outbox::status() const {
  const absl::MutexLock lock(&mutex_);
  return {.bits_per_s = pacing_ == Pacing::kLive ? 8 * rate_.bytes_per_s() : 0,
          .sent_bytes = sent_bytes_};
}

Outbox::Evicted Outbox::Evict() {
  const absl::MutexLock lock(&mutex_);
  Evicted evicted;
  if (last_durable_) evicted.messages.push_back(*std::exchange(last_durable_, std::nullopt));
  const auto is_frame = [](const Entry& entry) { return entry.message.has_frame(); };
  // Samples after the newest frame may still grow.
  const size_t end = entries_.rend() - std::find_if(entries_.rbegin(), entries_.rend(), is_frame);
  for (size_t i = 0; i < end; ++i) {
    if (!std::exchange(entries_[i].evicted, true)) evicted.messages.push_back(entries_[i].message);
  }
  for (size_t i = std::max<size_t>(end, 1) - 1; i-- > 0;) {
    if (!is_frame(entries_[i])) continue;
    if (i >= sent_) evicted.unsent.push_back(entries_[i].message.frame().number());
    Erase(i);
  }
  std::ranges::reverse(evicted.unsent);
  allowance_ = kMaxUnsentFrames;
  if (end > 0) ThinSamples();
  return evicted;
}

// The server needs only sparse odometry to tell where the robot is when it is back.
void Outbox::ThinSamples() {
  constexpr double kOdometryIntervalNs = 0.25e9;
  // Over a longer time it would tell nothing, and hold the first live frames up.
  constexpr double kMaxSpanNs = 600e9;
  const auto now_ns = static_cast<double>(entries_.back().stamp_ns);
  for (size_t i = 0; i < entries_.size() && entries_[i].message.has_samples();) {
    Entry& entry = entries_[i];
    const double age_ns = now_ns - static_cast<double>(entry.stamp_ns);
    if (age_ns < kSampleLeadNs) break;
    if (entry.stamp_ns > thinned_ns_) {
      thinned_ns_ = entry.stamp_ns;
      v1::Samples kept;
      for (const v1::OdometrySample& sample : entry.message.samples().odometry()) {
        const auto stamp_ns = static_cast<double>(sample.stamp_ns());
        if (!sample.reset() && stamp_ns - kept_odometry_ns_ < kOdometryIntervalNs) continue;
        kept_odometry_ns_ = stamp_ns;
        (*kept.add_odometry() = sample).clear_motion_covariance();
      }
      sample_bytes_ -= entry.bytes;
      sample_bytes_ += entry.bytes = kept.SpaceUsedLong();
      *entry.message.mutable_samples() = std::move(kept);
    }
    age_ns > kMaxSpanNs || entry.message.samples().odometry().empty() ? Erase(i) : void(++i);
  }
}

void Outbox::SetShared(bool shared) {
  const absl::MutexLock lock(&mutex_);
  shared_ = shared;
}

size_t Outbox::ClaimRoom(size_t bytes) {
  constexpr double kMaxWaitS = 0.02;
  const absl::MutexLock lock(&mutex_);
  if (!closed_) {
    const double wait_s = rate_.PartDueS(NowS()) - NowS();
    if (wait_s > 0 || unsent_frames_ > 0) {
      mutex_.AwaitWithTimeout(absl::Condition(&closed_),
                              absl::Seconds(std::clamp(wait_s, kMaxWaitS / 10, kMaxWaitS)));
      return 0;
    }
    bytes = std::min(bytes, rate_.PartBytes());
    rate_.Charge(bytes, NowS());
  }
  sent_bytes_ += bytes;
  return bytes;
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
