#pragma once

#include <map>
#include <memory>

#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"
#include "proto/status/macros.h"
#include "server/backend/backend_thread.h"

namespace voxhub {

// One for each map that needs it. A map that is only read has none.
class BackendThreads {
 public:
  absl::StatusOr<std::shared_ptr<BackendThread>> Of(const std::shared_ptr<Map>& map) {
    const absl::MutexLock lock(&mutex_);
    RETURN_IF_ERROR(map->CheckExists());
    if (!backends_.contains(map.get())) {
      ASSIGN_OR_RETURN(std::shared_ptr<BackendThread> backend, BackendThread::Open(map));
      backends_[map.get()] = std::move(backend);
    }
    return backends_[map.get()];
  }

  bool Has(const Map& map) {
    const absl::MutexLock lock(&mutex_);
    return backends_.contains(&map);
  }

  // For a map that is closed.
  void Forget(const Map& map) {
    decltype(backends_)::node_type gone;  // Stopping it takes long, so it outlives the lock.
    const absl::MutexLock lock(&mutex_);
    gone = backends_.extract(&map);
  }

 private:
  absl::Mutex mutex_;
  std::map<const Map*, std::shared_ptr<BackendThread>> backends_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace voxhub
