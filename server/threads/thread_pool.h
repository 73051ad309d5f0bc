#pragma once

#include <cstdint>
#include <deque>
#include <functional>
#include <list>
#include <map>
#include <memory>
#include <string>
#include <thread>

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

  // While it lives, the calling thread does not count towards its pool, which starts another in its
  // place. A job that may take long over one map so holds up no other. Outside a pool it does
  // nothing.
  class Blocking {
   public:
    Blocking();
    Blocking(const Blocking&) = delete;
    ~Blocking();

   private:
    ThreadPool* const pool_;
  };

  explicit ThreadPool(Options options);
  // Runs the jobs that are left.
  ~ThreadPool();

  // The job whose account has spent least goes first, and otherwise the oldest. An account that
  // was idle saves nothing up.
  void Post(std::function<void()> job, std::shared_ptr<FairShare> share = nullptr);
  // Returns the account that all callers with this name share.
  std::shared_ptr<FairShare> ShareOf(const std::string& name);
  size_t WaitingCount();

 private:
  struct Job {
    std::function<void()> run;
    std::shared_ptr<FairShare> share;
    double turn_s = 0;  // The pool's, when it was posted.
  };

  using Threads = std::list<std::thread>;

  void StartThreads(int64_t wanted) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Work();
  void Retire(Threads::iterator self);
  Job TakeNext() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const Options options_;
  absl::Mutex mutex_;
  std::deque<Job> jobs_ ABSL_GUARDED_BY(mutex_);
  // What the account of the last job to start had spent.
  double turn_s_ ABSL_GUARDED_BY(mutex_) = 0;
  std::map<std::string, std::weak_ptr<FairShare>> shares_ ABSL_GUARDED_BY(mutex_);
  // Neither of these two counts those that are blocking.
  int thread_count_ ABSL_GUARDED_BY(mutex_) = 0;
  int running_count_ ABSL_GUARDED_BY(mutex_) = 0;
  bool stopping_ ABSL_GUARDED_BY(mutex_) = false;
  Threads threads_ ABSL_GUARDED_BY(mutex_);
  // This is the last thread to have ended. The next one joins it.
  std::thread retired_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace voxhub
