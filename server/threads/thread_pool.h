#pragma once

#include <cstdint>
#include <deque>
#include <functional>
#include <memory>
#include <thread>
#include <vector>

#include "absl/synchronization/mutex.h"

namespace voxhub {

// Threads for one kind of work. A job spreads over all cores, unless others need them.
class ThreadPool {
 public:
  struct Options {
    int thread_count = 1;
    int niceness = 0;  // From 0 to 19. A nicer thread yields the processor to the others.
    // Whether the cores are needed outside this pool.
    std::function<bool()> yields = [] { return false; };
    size_t max_waiting = SIZE_MAX;  // Beyond this, Post waits.
    // A thread is started only when a job finds none idle. It is no less nice than its starter.
    bool starts_lazily = false;
  };

  // The processor time that one caller's jobs have had. It belongs to the pool.
  struct FairShare {
    double spent_s = 0;
  };

  explicit ThreadPool(Options options);
  // Runs the jobs that are left.
  ~ThreadPool();

  // The job whose account has spent least goes first, and otherwise the oldest. An account that
  // was idle saves nothing up.
  void Post(std::function<void()> job, std::shared_ptr<FairShare> share = nullptr);
  size_t WaitingCount();

 private:
  struct Job {
    std::function<void()> run;
    std::shared_ptr<FairShare> share;
    double turn_s = 0;  // The pool's, when it was posted.
  };

  void Work();
  Job TakeNext() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const Options options_;
  absl::Mutex mutex_;
  std::deque<Job> jobs_ ABSL_GUARDED_BY(mutex_);
  // What the account of the last job to start had spent.
  double turn_s_ ABSL_GUARDED_BY(mutex_) = 0;
  int running_count_ ABSL_GUARDED_BY(mutex_) = 0;
  bool stopping_ ABSL_GUARDED_BY(mutex_) = false;
  std::vector<std::thread> threads_;  // It does not grow once `stopping_` is set.
};

}  // namespace voxhub
