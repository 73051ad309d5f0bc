#pragma once

#include <cstdint>
#include <optional>

#include "absl/synchronization/mutex.h"
#include "voxhub/v1/robot_service.pb.h"

namespace voxhub::client {

// Any frame may be skipped, so a hint goes with each until the server has placed one that had it.
// Any thread may call this.
class PendingHint {
 public:
  void Set(v1::PoseHint hint) {
    const absl::MutexLock lock(&mutex_);
    hint_ = std::move(hint);
    first_frame_ = UINT64_MAX;
  }

  // Returns whether there is one.
  bool AttachTo(v1::Frame& frame) const {
    const absl::MutexLock lock(&mutex_);
    if (hint_) *frame.mutable_hint() = *hint_;
    return hint_.has_value();
  }
  // The frame that it was attached to has got this number.
  void NoteSent(uint64_t frame) {
    const absl::MutexLock lock(&mutex_);
    first_frame_ = std::min(first_frame_, frame);
  }
  void NotePosed(uint64_t frame) {
    const absl::MutexLock lock(&mutex_);
    if (frame >= first_frame_) hint_.reset();
  }

 private:
  mutable absl::Mutex mutex_;
  std::optional<v1::PoseHint> hint_ ABSL_GUARDED_BY(mutex_);
  uint64_t first_frame_ ABSL_GUARDED_BY(mutex_) = UINT64_MAX;
};

}  // namespace voxhub::client
