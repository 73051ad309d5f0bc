#pragma once

#include <set>
#include <string>
#include <utility>

#include "absl/synchronization/mutex.h"
#include "server/threads/thread_pool.h"

namespace voxhub {

// This is a lock for each name, for work that takes long. Whoever waits for one or holds it gives
// up its place in its pool.
class NamedLocks {
 public:
  class Lock {
   public:
    Lock(NamedLocks& locks, std::string name) : locks_(locks), name_(std::move(name)) {
      const auto is_free = [this] { return !locks_.held_.contains(name_); };
      const absl::MutexLock lock(&locks_.mutex_, absl::Condition(&is_free));
      locks_.held_.insert(name_);
    }
    ~Lock() {
      const absl::MutexLock lock(&locks_.mutex_);
      locks_.held_.erase(name_);
    }

   private:
    const ThreadPool::Blocking blocking_;
    NamedLocks& locks_;
    const std::string name_;
  };

 private:
  absl::Mutex mutex_;
  std::set<std::string> held_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace voxhub
