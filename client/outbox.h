#pragma once

#include <cstdint>
#include <deque>
#include <optional>

#include "absl/synchronization/mutex.h"
#include "voxhub/robot.h"
#include "voxhub/v1/robot_service.pb.h"

namespace voxhub::client {

// The bounded queue between a robot's threads and the one that writes to the stream. Samples go
// out before frames, so none that was sent before a frame arrives after it.
class Outbox {
 public:
  explicit Outbox(Pacing pacing) : pacing_(pacing) {}

  struct Pushed {
    uint64_t number = 0;
    std::optional<uint64_t> skipped;  // The frame that made room.
  };
  // Numbers the frame. Both fail once the outbox is closed.
  std::optional<Pushed> Push(v1::Frame frame);
  bool Push(v1::OdometrySample sample);

  // Waits for a message. Returns nothing once the outbox is closed and empty.
  std::optional<v1::RobotMessage> Pop();

  void Close();

 private:
  const Pacing pacing_;
  absl::Mutex mutex_;
  std::deque<v1::Frame> frames_ ABSL_GUARDED_BY(mutex_);
  std::deque<v1::OdometrySample> odometry_ ABSL_GUARDED_BY(mutex_);
  uint64_t last_number_ ABSL_GUARDED_BY(mutex_) = 0;
  size_t frames_due_ ABSL_GUARDED_BY(mutex_) = 0;  // Before the next batch of samples.
  bool closed_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace voxhub::client
