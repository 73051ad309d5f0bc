#pragma once

#include <deque>
#include <functional>
#include <thread>
#include <vector>

#include "absl/synchronization/mutex.h"

namespace voxhub {

// Runs jobs first come, first served. Each call has one job waiting at most, so calls take turns
// and the queue is no longer than their number.
class WorkerPool {
 public:
  explicit WorkerPool(int thread_count);
  // Runs the jobs that are left.
  ~WorkerPool();

  void Post(std::function<void()> job);
  size_t WaitingCount();

 private:
  void Work();

  absl::Mutex mutex_;
  std::deque<std::function<void()>> jobs_ ABSL_GUARDED_BY(mutex_);
  bool stopping_ ABSL_GUARDED_BY(mutex_) = false;
  std::vector<std::thread> threads_;
};

}  // namespace voxhub
