#pragma once

#include <cstdint>
#include <deque>
#include <optional>

#include "absl/synchronization/mutex.h"
#include "voxhub/robot.h"
#include "voxhub/v1/robot_service.pb.h"

namespace voxhub::client {

// The bounded queue between a robot's threads and the one that writes to the stream. It keeps the
// order of samples and frames, and joins the samples between two frames into one message.
class Outbox {
 public:
  explicit Outbox(Pacing pacing) : pacing_(pacing) {}

  struct Pushed {
    uint64_t number = 0;
    std::optional<uint64_t> skipped;  // The frame that made room.
  };
  // Numbers the frame. Both fail once the outbox is closed.
  std::optional<Pushed> Push(v1::Frame frame);
  bool Push(const v1::Samples& samples);

  // Waits for a message. Returns nothing once the outbox is closed and empty.
  std::optional<v1::RobotMessage> Pop();

  void Close();

 private:
  struct Waiting {
    v1::Samples before;
    v1::Frame frame;
  };

  const Pacing pacing_;
  absl::Mutex mutex_;
  std::deque<Waiting> frames_ ABSL_GUARDED_BY(mutex_);
  v1::Samples samples_ ABSL_GUARDED_BY(mutex_);  // After the last frame.
  uint64_t last_number_ ABSL_GUARDED_BY(mutex_) = 0;
  bool frame_is_due_ ABSL_GUARDED_BY(mutex_) = false;
  bool closed_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace voxhub::client
