#pragma once

#include <algorithm>
#include <cstdint>
#include <map>

namespace voxhub::client {

// How many frames a live robot may have on their way. The buffers of a link would take seconds of
// them, so this admits only as many as the link delivers in little more than its least delay, as
// TCP Vegas does. A long link so gets many, and a narrow one few.
class SendWindow {
 public:
  bool IsOpen() const { return static_cast<double>(flights_.size()) < size_; }

  void Send(uint64_t frame, double now_s) {
    flights_.emplace(frame, Flight{now_s, flights_.size() + 1});
  }
  void Drop(uint64_t frame) { flights_.erase(frame); }

  void Answer(uint64_t frame, double now_s) {
    const auto found = flights_.find(frame);
    if (found == flights_.end()) return;
    const auto [sent_s, count] = found->second;
    flights_.erase(flights_.begin(), std::next(found));
    const double delay_s = std::max(now_s - sent_s, 1e-6);
    // A frame that was alone met no queue of ours. If it took longer, the link has changed.
    if (delay_s < least_delay_s_ || count == 1) least_delay_s_ = delay_s;
    const double frames_per_s = static_cast<double>(count) / delay_s;
    const double wanted = std::min(frames_per_s * (kSlack * least_delay_s_ + kSlackS), kMaxSize);
    const bool had_room = wanted >= static_cast<double>(count);
    size_ = had_room ? std::max(size_, wanted) : size_ + kGain * (wanted - size_);
  }

 private:
  // The delay may grow by a share for jitter, and by what a busy server adds.
  static constexpr double kSlack = 1.25;
  static constexpr double kSlackS = 0.05;
  static constexpr double kGain = 0.3;
  static constexpr double kMaxSize = 100;

  struct Flight {
    double sent_s = 0;
    size_t count = 0;  // On their way then, with this one.
  };

  std::map<uint64_t, Flight> flights_;
  double size_ = 6;
  double least_delay_s_ = 1e9;
};

}  // namespace voxhub::client
