#include "server/threads/thread_pool.h"

#include <sys/resource.h>
#include <tbb/parallel_for.h>
#include <tbb/task_arena.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <ctime>
#include <mutex>
#include <utility>

#include "proto/steady_clock.h"

namespace voxhub {
namespace {

// oneTBB starts its threads when they are first needed, and they would inherit the niceness of the
// thread that needs them.
void StartSharedThreads() {
  const int count = tbb::this_task_arena::max_concurrency();
  const absl::Time deadline = SteadyNow() + absl::Milliseconds(20);
  std::atomic<int> started = 0;
  tbb::parallel_for(0, count, [&](int /*index*/) {
    for (++started; started < count && SteadyNow() < deadline;) std::this_thread::yield();
  });
}

double ThreadTimeS() {
  timespec time{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
  return absl::ToDoubleSeconds(absl::DurationFromTimespec(time));
}

}  // namespace

ThreadPool::ThreadPool(Options options) : options_(std::move(options)) {
  static std::once_flag once;
  std::call_once(once, StartSharedThreads);
  for (int i = 0; i < options_.thread_count && !options_.starts_lazily; ++i)
    threads_.emplace_back([this] { Work(); });
}

ThreadPool::~ThreadPool() {
  {
    const absl::MutexLock lock(&mutex_);
    stopping_ = true;
  }
  for (std::thread& thread : threads_) thread.join();
}

void ThreadPool::Post(std::function<void()> job, std::shared_ptr<FairShare> share) {
  const auto has_room = [this] { return jobs_.size() < options_.max_waiting; };
  const absl::MutexLock lock(&mutex_, absl::Condition(&has_room));
  jobs_.push_back({std::move(job), std::move(share), turn_s_});
  const int64_t wanted =
      std::min<int64_t>(running_count_ + std::ssize(jobs_), options_.thread_count);
  if (!stopping_ && std::ssize(threads_) < wanted) threads_.emplace_back([this] { Work(); });
}

size_t ThreadPool::WaitingCount() {
  const absl::MutexLock lock(&mutex_);
  return jobs_.size();
}

// This is start-time fair queueing (Goyal, Vin and Cheng, 1996).
ThreadPool::Job ThreadPool::TakeNext() {
  const auto turn_of = [](const Job& job) {
    return job.share ? std::max(job.turn_s, job.share->spent_s) : job.turn_s;
  };
  // No later job is ahead of one that has no account.
  const auto next =
      jobs_.front().share ? std::ranges::min_element(jobs_, {}, turn_of) : jobs_.begin();
  Job job = std::move(*next);
  jobs_.erase(next);
  turn_s_ = std::max(turn_s_, turn_of(job));
  if (job.share) job.share->spent_s = turn_of(job);
  return job;
}

void ThreadPool::Work() {
  // On Linux each thread has a niceness of its own.
  setpriority(PRIO_PROCESS, gettid(), getpriority(PRIO_PROCESS, getpid()) + options_.niceness);
  tbb::task_arena one_core(1);
  const auto has_changes = [this] { return !jobs_.empty() || stopping_; };
  while (true) {
    Job job;
    bool crowded = false;
    {
      const absl::MutexLock lock(&mutex_, absl::Condition(&has_changes));
      if (jobs_.empty()) return;
      job = TakeNext();
      crowded = ++running_count_ + std::ssize(jobs_) >= tbb::this_task_arena::max_concurrency();
    }
    const double start_s = ThreadTimeS();
    crowded || options_.yields() ? one_core.execute(job.run) : job.run();
    const absl::MutexLock lock(&mutex_);
    --running_count_;
    if (job.share) job.share->spent_s += ThreadTimeS() - start_s;
  }
}

}  // namespace voxhub
