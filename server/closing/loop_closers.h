#pragma once

#include <map>
#include <memory>

#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"
#include "proto/status/macros.h"
#include "server/closing/loop_closer.h"

namespace voxhub {

// One for each map that needs it. A map that is only read has none.
class LoopClosers {
 public:
  absl::StatusOr<std::shared_ptr<LoopCloser>> Of(const std::shared_ptr<Map>& map) {
    const absl::MutexLock lock(&mutex_);
    if (!closers_.contains(map.get())) {
      ASSIGN_OR_RETURN(closers_[map.get()], LoopCloser::Open(map));
    }
    return closers_[map.get()];
  }

 private:
  absl::Mutex mutex_;
  std::map<const Map*, std::shared_ptr<LoopCloser>> closers_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace voxhub
