#pragma once

#include <cstdint>
#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "voxhub/robot.h"
#include "voxhub/v1/robot_service.pb.h"

namespace voxhub::client {

// This keeps the full images of a live robot's latest frames, until the server has said whether
// they are keyframes. Only those are then encoded in detail. Any thread may call it.
class RecentFrames {
 public:
  void Keep(uint64_t number, const Frame& frame);
  void ForgetBefore(uint64_t number);
  // Returns nothing if the frame is forgotten.
  std::optional<v1::RobotMessage> TakeDetail(uint64_t number, const Sensors& sensors);

 private:
  struct Copy {
    uint64_t number = 0;
    Frame frame;                  // It refers to `bytes`.
    std::vector<uint64_t> bytes;  // These are words, so that each image is aligned.
  };

  absl::Mutex mutex_;
  std::deque<Copy> copies_ ABSL_GUARDED_BY(mutex_);
  // Fresh pages would cost more than the copy itself.
  std::vector<std::vector<uint64_t>> spare_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace voxhub::client
