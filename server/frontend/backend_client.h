#pragma once

#include <cstdint>
#include <deque>
#include <functional>
#include <memory>

#include "absl/status/status.h"
#include "server/backend/backend_thread.h"

namespace voxhub {

enum class Pacing { kLive, kReplay };

// This is one robot's queue to the back end. A live robot takes each correction when it is there. A
// replay takes it a fixed number of frames after the event, and waits if need be, so that its poses
// depend on its input alone.
class BackendClient {
 public:
  BackendClient(std::shared_ptr<BackendThread> backend, TrajectoryId trajectory, Pacing pacing);

  // Before the first report.
  void Resume(const MapCorrection& correction) { correction_ = correction; }
  void Submit(FrontendEvent event);
  // Once for each frame, before it is tracked.
  void Poll();
  // Tells of the end. The next Poll waits for all answers.
  void Close(bool broken);
  // Calls `then` when Poll would not wait.
  void WhenReady(const std::function<void()>& then);

  BackendThread& backend() const { return *backend_; }
  bool is_live() const { return pacing_ == Pacing::kLive; }
  const MapCorrection& correction() const { return correction_; }
  // Returns the first failure of the back end.
  const absl::Status& status() const { return status_; }

 private:
  struct Call {
    int64_t frame = 0;
    std::shared_ptr<CorrectionFuture> future;
  };

  bool IsDue(const Call& call) const;

  const std::shared_ptr<BackendThread> backend_;
  const TrajectoryId trajectory_;
  const Pacing pacing_;
  std::deque<Call> calls_;
  int64_t frame_ = 0;
  bool ended_ = false;
  MapCorrection correction_;
  absl::Status status_;
};

}  // namespace voxhub
