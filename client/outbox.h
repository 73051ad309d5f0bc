#pragma once

#include <cstdint>
#include <deque>
#include <optional>
#include <vector>
#include "absl/functional/function_ref.h"
#include "absl/synchronization/mutex.h"
#include "client/send_window.h"
#include "voxhub/robot.h"
#include "voxhub/v1/robot_service.pb.h"

namespace voxhub::client {

// What a robot has sent or is to send, in order, until the server has it on disk. It lies between
// the robot's threads and the one that writes to the stream, and is bounded.
class Outbox {
 public:
  Outbox(Pacing pacing, size_t max_bytes) : pacing_(pacing), max_bytes_(max_bytes) {}

  struct Pushed {
    uint64_t number = 0;
    std::vector<uint64_t> skipped;  // The frames that made room before they were sent.
  };
  // Numbers the frame, and calls `on_numbered` before it can be sent. While the link is `stalled`,
  // the frames of a live robot gather as a backlog. Both fail once the outbox is closed.
  std::optional<Pushed> Push(v1::Frame frame, bool stalled,
                             absl::FunctionRef<void(uint64_t)> on_numbered);
  bool Push(const v1::Samples& samples);
  void Close();

  // Waits for the next samples and the frame after them, either of which may be missing. A live
  // robot's frame waits for room on the link. Returns nothing once the outbox is interrupted, or
  // closed and all is sent.
  std::vector<v1::RobotMessage> Pop();
  void Interrupt();
  // For a new call, to a server that has the frames up to this one.
  void Rewind(uint64_t last_frame);

  // The frames up to this one are on disk.
  void Acknowledge(uint64_t frame);
  // The server has given its pose.
  void Answer(uint64_t frame);
  // The server has dropped it.
  void Discard(uint64_t frame);

  bool HasBacklog() const;

 private:
  static constexpr double kMaxUnsentFrames = 4;

  // A frame, or samples.
  struct Entry {
    v1::RobotMessage message;
    int64_t stamp_ns = INT64_MIN;  // The latest.
    size_t bytes = 0;
  };

  bool MaySendNext() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Erase(size_t index) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Of the frames from this entry on, but for the newest: the one that leaves the smallest gap.
  std::optional<size_t> LeastMissed(size_t first) const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const Pacing pacing_;
  const size_t max_bytes_;
  mutable absl::Mutex mutex_;
  std::deque<Entry> entries_ ABSL_GUARDED_BY(mutex_);
  size_t sent_ ABSL_GUARDED_BY(mutex_) = 0;  // So many of the entries.
  size_t frame_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  size_t sample_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  int unsent_frames_ ABSL_GUARDED_BY(mutex_) = 0;
  // How many a live robot may have. A backlog raises it, and it falls by half a frame for each that
  // is sent, so the robot catches up however slow the link is.
  double allowance_ ABSL_GUARDED_BY(mutex_) = kMaxUnsentFrames;
  SendWindow window_ ABSL_GUARDED_BY(mutex_);
  // Frames were skipped, and none has found the link free since. So only the newest waits.
  bool behind_ ABSL_GUARDED_BY(mutex_) = false;
  uint64_t last_number_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t acknowledged_ ABSL_GUARDED_BY(mutex_) = 0;
  bool interrupted_ ABSL_GUARDED_BY(mutex_) = false;
  bool closed_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace voxhub::client
