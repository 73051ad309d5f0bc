#pragma once

#include <functional>
#include <memory>
#include <set>

#include "absl/status/statusor.h"
#include "server/backend/events.h"
#include "server/backend/maintenance/refinement.h"
#include "server/backend/resume_context.h"
#include "server/backend/survey.h"

namespace voxhub {

// Keeps a map consistent as the reports of its robots come in. What it does depends on their order
// alone. One thread at a time, but for the last two calls.
class GlobalSlam {
 public:
  explicit GlobalSlam(std::unique_ptr<Survey> survey) : survey_(std::move(survey)) {}

  absl::StatusOr<MapCorrection> Take(TrajectoryId trajectory, const FrontendEvent& event);
  // For a stream that has ended, and whose last frame was at `trajectory_T_camera`.
  absl::StatusOr<ResumeContext> Resume(FrameId last, const Eigen::Isometry3d& trajectory_T_camera);
  absl::StatusOr<Refinement> Refine(const std::function<bool()>& cancelled);

  void IndexKeyframes() { survey_->IndexKeyframes(); }
  const KeyframeDatabase& database() const { return survey_->database; }

 private:
  using TrajectoryState = Survey::TrajectoryState;

  TrajectoryState& StateOf(TrajectoryId trajectory);
  absl::Status Take(TrajectoryState& state, const SubmapOpened& event);
  absl::Status Take(TrajectoryState& state, const SubmapFinished& event);
  absl::Status Take(TrajectoryState& state, const KeyframeTaken& event);
  absl::Status Take(TrajectoryState& state, const StreamEnded& event);
  void FollowGraph();
  // Returns whether there was one.
  absl::StatusOr<bool> DoMaintenanceTask();
  absl::Status DoAllMaintenance();
  bool IsInUse(SubmapId submap) const;

  const std::unique_ptr<Survey> survey_;
  std::set<SubmapId> deformed_;
  std::set<SubmapId> merge_candidates_;  // Whether they can merge.
  bool refined_ = false;
};

}  // namespace voxhub
