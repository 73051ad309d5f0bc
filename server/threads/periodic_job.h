#pragma once

#include <functional>
#include <thread>
#include <utility>

#include "absl/synchronization/notification.h"
#include "absl/time/time.h"

namespace voxhub {

// This class runs a job again and again, on a thread of its own.
class PeriodicJob {
 public:
  PeriodicJob(absl::Duration pause, std::function<void()> job)
      : thread_([this, pause, job = std::move(job)] {
          while (!stopping_.WaitForNotificationWithTimeout(pause)) job();
        }) {}
  ~PeriodicJob() {
    stopping_.Notify();
    thread_.join();
  }

 private:
  absl::Notification stopping_;
  std::thread thread_;
};

}  // namespace voxhub
