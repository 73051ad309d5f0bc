#pragma once

#include <cstdint>
#include <deque>
#include <optional>
#include <vector>
#include "absl/functional/function_ref.h"
#include "absl/synchronization/mutex.h"
#include "client/part_cutter.h"
#include "client/rate_controller.h"
#include "voxhub/robot.h"
#include "voxhub/v1/robot_service.pb.h"

namespace voxhub::client {

// What a robot has sent or is to send, in order, until the server has it on disk. It lies between
// the robot's threads and the one that writes to the stream, and is bounded.
class Outbox {
 public:
  // Frames are numbered from `last_number` + 1.
  Outbox(Pacing pacing, size_t max_bytes, uint64_t last_number = 0)
      : pacing_(pacing), max_bytes_(max_bytes), last_number_(last_number) {}

  // Returns how many bytes a live robot's next frame may have. Call it once for each.
  double BudgetOfNextFrame();

  struct Pushed {
    uint64_t number = 0;
    std::vector<uint64_t> skipped;  // The frames that made room before they were sent.
  };
  // Numbers the frame, and calls `on_numbered` before it can be sent. While the link is `stalled`,
  // the frames of a live robot gather as a backlog. Both fail once the outbox is closed.
  std::optional<Pushed> Push(v1::Frame frame, bool stalled,
                             absl::FunctionRef<void(uint64_t)> on_numbered);
  bool Push(const v1::Samples& samples);
  // A keyframe's detail goes in parts, when the link has nothing else to carry.
  bool HasRoomForDetail() const;
  void PushDetail(const v1::RobotMessage& detail);
  void Close();

  // Waits for the next samples and the frame after them, either of which may be missing, or else
  // for a part. A live robot's frame waits for room on the link. Returns nothing once the outbox is
  // interrupted, or closed and all is sent.
  std::vector<v1::RobotMessage> Pop();
  void Interrupt();
  // For a new call, to a server that has the frames up to this one.
  void Rewind(uint64_t last_frame);

  // The frames up to this one are on disk.
  void Acknowledge(uint64_t frame);
  // The server has given its pose, after it had the frame for so long.
  void Answer(uint64_t frame, double held_s = 0);
  // The server has dropped it.
  void Discard(uint64_t frame, std::optional<double> held_s = {});

  bool HasBacklog() const;
  // Only the rate and the bytes are filled in.
  LinkStatus status() const;

  struct Evicted {
    std::vector<v1::RobotMessage> messages;
    std::vector<uint64_t> unsent;  // These frames will not be sent now.
  };
  // This is for a long outage. It returns what it has not yet handed over, beginning with the last
  // frame that is on the server's disk. It keeps the newest frame, and enough odometry to place it.
  Evicted Evict();
  // While a second stream shares the link, live frames leave it some room, and details wait.
  void SetShared(bool shared);
  // Waits a moment for room behind live frames, and returns how many of `bytes` that stream may
  // send.
  size_t ClaimRoom(size_t bytes);

 private:
  static constexpr double kMaxUnsentFrames = 4;

  // A frame, or samples.
  struct Entry {
    v1::RobotMessage message;
    int64_t stamp_ns = INT64_MIN;  // The latest.
    size_t bytes = 0;
    double pushed_s = 0;
    bool evicted = false;
  };

  // Both return when it may be sent, which is infinity if there is none.
  double NextDueS(double now_s) const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  double DetailDueS(double now_s) const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  std::vector<v1::RobotMessage> TakeDue(double now_s) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Skip(bool stalled, Pushed& pushed) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void ThinSamples() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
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
  // A robot that has fallen behind keeps only its newest frame, until one need not wait.
  bool behind_ ABSL_GUARDED_BY(mutex_) = false;
  RateController rate_ ABSL_GUARDED_BY(mutex_);
  std::deque<PartCutter> details_ ABSL_GUARDED_BY(mutex_);
  std::optional<v1::RobotMessage> last_durable_ ABSL_GUARDED_BY(mutex_);
  // The samples up to this stamp are thinned, and the last odometry that was kept has the second.
  int64_t thinned_ns_ ABSL_GUARDED_BY(mutex_) = INT64_MIN;
  double kept_odometry_ns_ ABSL_GUARDED_BY(mutex_) = -INFINITY;
  uint64_t sent_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  bool shared_ ABSL_GUARDED_BY(mutex_) = false;
  double closed_s_ ABSL_GUARDED_BY(mutex_) = INFINITY;
  uint64_t last_number_ ABSL_GUARDED_BY(mutex_);
  uint64_t acknowledged_ ABSL_GUARDED_BY(mutex_) = 0;
  bool interrupted_ ABSL_GUARDED_BY(mutex_) = false;
  bool closed_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace voxhub::client
