#pragma once

#include <algorithm>
#include <cstdint>
#include <deque>
#include <utility>
#include <vector>

#include "absl/time/time.h"
#include "voxhub/v1/robot_service.pb.h"

namespace voxhub {

// The frames of one robot that wait for their turn.
class FrameQueue {
 public:
  struct Entry {
    v1::Frame frame;
    uint64_t sample_count = 0;
    absl::Time arrival;
  };

  explicit FrameQueue(bool live = false) : live_(live) {}

  // Whether to take another message from the robot. One that may lose frames is never held up.
  bool HasRoom() const { return MaySkip() || entries_.size() < kMaxWaiting; }

  void Push(Entry entry) {
    entries_.push_back(std::move(entry));
    if (MaySkip() && entries_.size() > kMaxWaiting) SkipOldest();
  }

  // The oldest, or the newest if a live robot has fallen behind. There must be one.
  Entry Pop(absl::Time now) {
    if (MaySkip() && now - entries_.front().arrival > kMaxWait) {
      while (entries_.size() > 1) SkipOldest();
    }
    Entry entry = std::move(entries_.front());
    entries_.pop_front();
    return entry;
  }

  struct Skipped {
    uint64_t number = 0;
    absl::Time arrival;
  };
  // Returns those that were skipped since the last call.
  std::vector<Skipped> TakeSkipped() { return std::exchange(skipped_, {}); }

  void Clear() { entries_.clear(); }
  size_t size() const { return entries_.size(); }
  bool live() const { return live_; }

 private:
  // Enough to ride out a slow frame. More would only make a live robot's poses late.
  static constexpr size_t kMaxWaiting = 4;
  static constexpr absl::Duration kMaxWait = absl::Milliseconds(100);

  bool MaySkip() const {
    return live_ &&
           std::ranges::none_of(entries_, [](const Entry& e) { return e.frame.backlog(); });
  }
  void SkipOldest() {
    skipped_.push_back({entries_.front().frame.number(), entries_.front().arrival});
    entries_.pop_front();
  }

  bool live_;
  std::deque<Entry> entries_;
  std::vector<Skipped> skipped_;
};

}  // namespace voxhub
