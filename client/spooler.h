#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "client/answerer.h"
#include "client/backlog_sender.h"
#include "client/outbox.h"
#include "client/spool.h"

namespace voxhub::client {

// This is all that a live robot with a spool folder does beyond one without. It saves the robot's
// state, and in a long outage moves frames from the outbox to the disk.
class Spooler {
 public:
  // The outbox and the answerer must outlive it. A robot that localizes keeps no frames.
  Spooler(const Connection& connection, std::unique_ptr<Spool> spool, bool keeps_frames,
          Outbox& outbox, Answerer& answerer);
  ~Spooler();

  // This follows each frame. Returns the frames that the outbox has given up.
  std::vector<uint64_t> OnFrame(uint64_t number, int64_t stamp_ns, bool stalled);
  void OnServerHeard() { sender_.Wake(); }
  absl::Status Finish(std::chrono::milliseconds patience) { return sender_.Finish(patience); }
  uint64_t bytes() const { return spool_->bytes(); }

 private:
  absl::Status SaveState() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const std::unique_ptr<Spool> spool_;
  const bool keeps_frames_;
  Outbox& outbox_;
  Answerer& answerer_;
  absl::Mutex mutex_;
  uint64_t max_frame_number_ ABSL_GUARDED_BY(mutex_);
  uint64_t saved_number_ ABSL_GUARDED_BY(mutex_) = 0;
  std::optional<int64_t> stalled_since_ns_ ABSL_GUARDED_BY(mutex_);
  bool has_warned_ ABSL_GUARDED_BY(mutex_) = false;
  BacklogSender sender_;
};

}  // namespace voxhub::client
