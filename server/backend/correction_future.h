#pragma once

#include <functional>
#include <utility>

#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"
#include "server/map/map.h"

namespace voxhub {

// This is a robot's correction once the back end has dealt with one of its events. Unlike a
// std::future, it can be waited for without a thread.
class CorrectionFuture {
 public:
  void Set(absl::StatusOr<MapCorrection> correction) {
    std::function<void()> then;
    {
      const absl::MutexLock lock(&mutex_);
      correction_ = std::move(correction);
      given_ = true;
      then = std::move(then_);
    }
    if (then) then();
  }

  bool given() const {
    const absl::MutexLock lock(&mutex_);
    return given_;
  }

  absl::StatusOr<MapCorrection> Await() const {
    const absl::MutexLock lock(&mutex_, absl::Condition(&given_));
    return correction_;
  }

  // Calls `then` at once if the answer is given, and else on the thread that gives it.
  void Then(std::function<void()> then) {
    if (const absl::MutexLock lock(&mutex_); !given_) {
      then_ = std::move(then);
      return;
    }
    then();
  }

 private:
  mutable absl::Mutex mutex_;
  bool given_ ABSL_GUARDED_BY(mutex_) = false;
  absl::StatusOr<MapCorrection> correction_ ABSL_GUARDED_BY(mutex_);
  std::function<void()> then_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace voxhub
