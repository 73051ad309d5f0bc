#pragma once

#include <memory>
#include <optional>
#include <string>

#include "server/backend/backend_thread.h"
#include "server/frontend/backend_client.h"
#include "server/frontend/change_detector.h"
#include "server/frontend/localizer.h"

namespace voxhub {

// This localizes a robot, and stores only what has lastingly changed or was never seen. It gets a
// trajectory with the first such view, which has the poses of its keyframes alone.
class MapUpdater final : public LocalSlam {
 public:
  MapUpdater(std::shared_ptr<BackendThread> backend, std::unique_ptr<Localizer> localizer,
             std::string robot, Pacing pacing);

  FrontEnd& front_end() override { return localizer_->front_end(); }
  using LocalSlam::AddFrame;
  absl::StatusOr<FramePose> AddFrame(Frame frame, OnTracked on_tracked) override;
  absl::StatusOr<View> Render(const ViewOptions& options) override {
    return localizer_->Render(options);
  }
  absl::Status Finish() override;
  void WhenReady(const std::function<void()>& then) override;

 private:
  absl::Status Submit(std::vector<ChangedView> views);
  // Waits for the last event, and returns how it went.
  absl::Status AwaitBackend();

  const std::shared_ptr<BackendThread> backend_;
  const std::unique_ptr<Localizer> localizer_;
  const std::string robot_;
  const Pacing pacing_;
  ChangeDetector detector_;
  std::optional<TrajectoryId> trajectory_;
  std::shared_ptr<CorrectionFuture> submitted_;
};

}  // namespace voxhub
