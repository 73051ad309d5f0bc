#include "server/backend/backend_thread.h"

#include <utility>

#include "absl/cleanup/cleanup.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "proto/steady_clock.h"
#include "server/threads/catch_to_status.h"
#include "server/threads/cores.h"

namespace voxhub {
namespace {

// This is more than the replays of a few robots ever have waiting.
constexpr size_t kMaxJobsWithImages = 256;
// Each has a few kilobytes. A robot waits only beyond this.
constexpr size_t kMaxJobs = 50'000;

ThreadPool::Options InBackground(int thread_count, int niceness) {
  return {.thread_count = thread_count,
          .niceness = niceness,
          .yields = [] { return true; },
          .starts_lazily = true};
}

}  // namespace

absl::StatusOr<std::shared_ptr<BackendThread>> BackendThread::Open(std::shared_ptr<Map> map) {
  ASSIGN_OR_RETURN(std::unique_ptr<GlobalSlam> slam, GlobalSlam::Load(*map));
  return std::shared_ptr<BackendThread>(new BackendThread(std::move(map), std::move(slam)));
}

BackendThread::BackendThread(std::shared_ptr<Map> map, std::unique_ptr<GlobalSlam> slam)
    : map_(std::move(map)),
      slam_(std::move(slam)),
      events_(InBackground(ThreadCount(0, 1), 10)),
      idle_(InBackground(1, 19)) {
  events_.Post([this] {
    const absl::Status indexed = CatchToStatus([this] {
      slam_->IndexKeyframes();
      return absl::OkStatus();
    });
    if (!indexed.ok())
      map_->resources().warn(absl::StrCat("not all places can be recognised: ", indexed.message()));
    indexed_.Notify();
  });
}

BackendThread::~BackendThread() {
  ++interruptions_;
  const absl::MutexLock lock(&mutex_);
  is_closing_ = true;
}

std::shared_ptr<CorrectionFuture> BackendThread::Submit(TrajectoryId trajectory,
                                                        FrontendEvent event) {
  const auto has_room = [this] { return job_count_ < kMaxJobs; };
  const absl::MutexLock lock(&mutex_, absl::Condition(&has_room));
  if (auto* keyframe = std::get_if<KeyframeTaken>(&event);
      keyframe != nullptr && job_count_ >= kMaxJobsWithImages) {
    keyframe->images.reset();
    keyframe->carving_events.clear();
  }
  if (const auto* opened = std::get_if<SubmapOpened>(&event);
      opened != nullptr && opened->is_live && opened->options.idle_refinement_s > 0)
    live_[trajectory] = opened->options;
  if (live_.contains(trajectory)) {
    unrefined_ = live_[trajectory];
    if (!std::exchange(is_watching_, true)) idle_.Post([this] { RefineWhenIdle(); });
  }
  if (std::holds_alternative<StreamEnded>(event)) live_.erase(trajectory);

  std::deque<Job>& queue = queues_[trajectory];
  queue.push_back({std::move(event), std::make_shared<CorrectionFuture>()});
  ++job_count_;
  if (queue.size() == 1) events_.Post([this, trajectory] { Drain(trajectory); });
  return queue.back().future;
}

void BackendThread::Drain(TrajectoryId trajectory) {
  indexed_.WaitForNotification();
  const absl::MutexLock lock(&mutex_);
  std::deque<Job>& queue = queues_.at(trajectory);
  do {
    const Job& job = queue.front();
    // Nobody waits for a live robot's events, so they take no more than one core.
    const bool is_live = live_.contains(trajectory);
    mutex_.Unlock();
    const auto handle = [&] {
      job.future->Set(Within("loop closure failed",
                             CatchToStatus([&] { return slam_->Handle(trajectory, job.event); })));
    };
    is_live ? RunOnOneCore(handle) : handle();
    mutex_.Lock();
    queue.pop_front();
    --job_count_;
    last_job_ = SteadyNow();
  } while (!queue.empty() && events_.WaitingCount() == 0);
  // With more robots than cores, they take turns.
  if (!queue.empty()) return events_.Post([this, trajectory] { Drain(trajectory); });
  queues_.erase(trajectory);
}

absl::Status BackendThread::RunInTurn(absl::FunctionRef<absl::Status()> work) {
  const ThreadPool::Blocking blocking;
  RETURN_IF_ERROR(map_->CheckWritable());
  indexed_.WaitForNotification();
  ++interruptions_;
  const absl::Cleanup resume = [this] { --interruptions_; };
  std::vector<std::shared_ptr<CorrectionFuture>> latest;
  if (const absl::MutexLock lock(&mutex_); job_count_ > 0) {
    for (const auto& [trajectory, queue] : queues_) latest.push_back(queue.back().future);
  }
  for (const auto& future : latest) future->Await().IgnoreError();  // Its robot is told.
  const absl::MutexLock lock(&refinement_mutex_);
  absl::Status status = work();
  RETURN_IF_ERROR(map_->CheckExists());
  RETURN_IF_ERROR(map_->writer().Flush());
  return status;
}

absl::StatusOr<Refinement> BackendThread::Refine(const std::function<bool()>& cancelled,
                                                 const BackendOptions& options) {
  Refinement refinement;
  RETURN_IF_ERROR(RunInTurn([&] {
    ASSIGN_OR_RETURN(
        refinement,
        slam_->Refine([&] { return cancelled() || !map_->CheckExists().ok(); }, options));
    return absl::OkStatus();
  }));
  return refinement;
}

absl::StatusOr<HistoryEntry> BackendThread::Apply(const Edit& edit, const std::string& who) {
  HistoryEntry entry;
  RETURN_IF_ERROR(RunInTurn([&] {
    ASSIGN_OR_RETURN(entry, slam_->editor().Apply(edit, who));
    return absl::OkStatus();
  }));
  return entry;
}

bool BackendThread::IsBusy() {
  const absl::MutexLock lock(&mutex_);
  return job_count_ > 0 || is_refining_ || !indexed_.HasBeenNotified();
}

bool BackendThread::WillRefine() {
  const absl::MutexLock lock(&mutex_);
  return unrefined_.has_value();
}

std::optional<BackendOptions> BackendThread::AwaitIdle(absl::Time earliest) {
  const auto has_news = [this] { return is_closing_ || (unrefined_ && job_count_ == 0); };
  const absl::MutexLock lock(&mutex_);
  is_refining_ = false;
  while (true) {
    mutex_.Await(absl::Condition(&has_news));
    if (is_closing_ || !unrefined_) return std::nullopt;
    const absl::Time due =
        std::max(earliest, last_job_ + absl::Seconds(unrefined_->idle_refinement_s));
    is_refining_ = SteadyNow() >= due;
    if (is_refining_) return std::exchange(unrefined_, std::nullopt);
    mutex_.AwaitWithTimeout(absl::Condition(&is_closing_), due - SteadyNow());
  }
}

void BackendThread::RefineWhenIdle() {
  // A robot that keeps stopping and starting gets no more than a fifth of a core for this.
  constexpr int kRestFactor = 4;
  const auto cancelled = [this] { return interruptions_ > 0 || !map_->CheckWritable().ok(); };
  for (absl::Time earliest; const std::optional<BackendOptions> options = AwaitIdle(earliest);) {
    const absl::MutexLock lock(&refinement_mutex_);
    const absl::Time start = SteadyNow();
    const absl::Status status =
        CatchToStatus([&] { return slam_->Refine(cancelled, *options); }).status();
    if (!status.ok() && !cancelled() && !absl::IsCancelled(status))
      map_->resources().warn(absl::StrCat("a refinement in idle time failed: ", status.message()));
    earliest = SteadyNow() + kRestFactor * (SteadyNow() - start);
  }
}

}  // namespace voxhub
