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

thread_local ThreadPool* pool_of_this_thread = nullptr;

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
  const absl::MutexLock lock(&mutex_);
  if (!options_.starts_lazily) StartThreads(options_.thread_count);
}

ThreadPool::~ThreadPool() {
  const auto have_ended = [this] { return threads_.empty(); };
  const absl::MutexLock lock(&mutex_);
  stopping_ = true;
  mutex_.Await(absl::Condition(&have_ended));
  if (retired_.joinable()) retired_.join();
}

ThreadPool::Blocking::Blocking() : pool_(std::exchange(pool_of_this_thread, nullptr)) {
  if (pool_ == nullptr) return;
  const absl::MutexLock lock(&pool_->mutex_);
  --pool_->thread_count_;
  --pool_->running_count_;
  // A thread that Post started would be as nice as whoever called that.
  pool_->StartThreads(pool_->options_.starts_lazily
                          ? pool_->running_count_ + std::ssize(pool_->jobs_)
                          : pool_->options_.thread_count);
}

ThreadPool::Blocking::~Blocking() {
  if (pool_ == nullptr) return;
  pool_of_this_thread = pool_;
  const absl::MutexLock lock(&pool_->mutex_);
  ++pool_->thread_count_;
  ++pool_->running_count_;
}

void ThreadPool::StartThreads(int64_t wanted) {
  for (; thread_count_ < std::min<int64_t>(wanted, options_.thread_count); ++thread_count_) {
    const auto self = threads_.emplace(threads_.end());
    *self = std::thread([this, self] {
      Work();
      Retire(self);
    });
  }
}

void ThreadPool::Retire(Threads::iterator self) {
  std::thread earlier;
  {
    const absl::MutexLock lock(&mutex_);
    earlier = std::exchange(retired_, std::move(*self));
    threads_.erase(self);
  }
  if (earlier.joinable()) earlier.join();
}

void ThreadPool::Post(std::function<void()> job, std::shared_ptr<FairShare> share) {
  const auto has_room = [this] { return jobs_.size() < options_.max_waiting; };
  const absl::MutexLock lock(&mutex_, absl::Condition(&has_room));
  jobs_.push_back({std::move(job), std::move(share), turn_s_});
  StartThreads(running_count_ + std::ssize(jobs_));
}

std::shared_ptr<ThreadPool::FairShare> ThreadPool::ShareOf(const std::string& name) {
  const absl::MutexLock lock(&mutex_);
  std::erase_if(shares_, [](const auto& named) { return named.second.expired(); });
  std::shared_ptr<FairShare> share = shares_[name].lock();
  if (!share) shares_[name] = share = std::make_shared<FairShare>();
  return share;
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
  pool_of_this_thread = this;
  const auto is_spare = [this] { return thread_count_ > options_.thread_count; };
  const auto has_changes = [&] { return !jobs_.empty() || stopping_ || is_spare(); };
  while (true) {
    Job job;
    bool crowded = false;
    {
      const absl::MutexLock lock(&mutex_, absl::Condition(&has_changes));
      if (jobs_.empty() || is_spare()) {
        --thread_count_;
        return;
      }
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
