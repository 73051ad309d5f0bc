#pragma once

#include <atomic>
#include <functional>
#include <string>
#include <thread>

#include "absl/synchronization/mutex.h"
#include "client/outbox.h"
#include "client/spool.h"
#include "client/uplink.h"

namespace voxhub::client {

// This sends each closed segment of a spool as a stream of its own, in the room that live frames
// leave on the link. A segment is removed when the server has stored it.
class BacklogSender {
 public:
  // The spool and the live stream's outbox must outlive it.
  BacklogSender(const Connection& connection, Spool& spool, Outbox& outbox,
                std::function<void(const std::string&)> warn);
  ~BacklogSender();

  // Closes the spool's open segment, since the server is back.
  void Wake();
  // Returns when the spool is empty, or the server has been away for so long.
  absl::Status Finish(std::chrono::milliseconds patience);

 private:
  void Run();
  absl::Status Send(const Spool::Segment& segment);
  absl::Status Stream(const Spool::Segment& segment, const v1::StreamOpened& opened);
  // Returns false if the call has ended.
  bool Write(const v1::RobotMessage& message, bool in_parts, const std::atomic<bool>& ended);

  Spool& spool_;
  Outbox& outbox_;
  const std::function<void(const std::string&)> warn_;
  Uplink uplink_;
  absl::Mutex mutex_;
  bool is_due_ ABSL_GUARDED_BY(mutex_) = false;
  bool finishing_ ABSL_GUARDED_BY(mutex_) = false;
  absl::Status status_;  // The thread sets it as it ends.
  std::thread thread_;
};

}  // namespace voxhub::client
