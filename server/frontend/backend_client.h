#pragma once

#include <cstdint>
#include <deque>
#include <functional>
#include <memory>

#include "absl/status/status.h"
#include "server/backend/backend_thread.h"

namespace voxhub {

enum class Pacing { kLive, kReplay };

// One robot's line to the loop closer. A live robot takes each answer when it is there. A replay
// takes it a fixed number of frames after the report, and waits if need be, so that its poses
// depend on its input alone.
class CloserLine {
 public:
  CloserLine(std::shared_ptr<LoopCloser> closer, TrajectoryId trajectory, Pacing pacing);

  // Before the first report.
  void Resume(const Standing& standing) { standing_ = standing; }
  void Tell(Report report);
  // Once for each frame, before it is tracked.
  void Listen();
  // Tells of the end. The next Listen waits for all answers.
  void HangUp(bool broken);
  // Calls `then` when Listen would not wait.
  void WhenReady(const std::function<void()>& then);

  LoopCloser& closer() const { return *closer_; }
  const Standing& standing() const { return standing_; }
  // The first failure of the loop closer.
  const absl::Status& status() const { return status_; }

 private:
  struct Call {
    int64_t frame = 0;
    std::shared_ptr<Answer> answer;
  };

  bool IsDue(const Call& call) const;

  const std::shared_ptr<LoopCloser> closer_;
  const TrajectoryId trajectory_;
  const Pacing pacing_;
  std::deque<Call> calls_;
  int64_t frame_ = 0;
  bool ended_ = false;
  Standing standing_;
  absl::Status status_;
};

}  // namespace voxhub
