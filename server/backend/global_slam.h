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
class Surveyor {
 public:
  explicit Surveyor(std::unique_ptr<Survey> survey) : survey_(std::move(survey)) {}

  absl::StatusOr<Standing> Take(TrajectoryId trajectory, const Report& report);
  // For a stream that has ended, and whose last frame was at `own_T_camera`.
  absl::StatusOr<Foothold> Resume(FrameId last, const Eigen::Isometry3d& own_T_camera);
  absl::StatusOr<Refinement> Refine(const std::function<bool()>& cancelled);

  void IndexPlaces() { survey_->IndexPlaces(); }
  const Atlas& atlas() const { return survey_->atlas; }

 private:
  using Rover = Survey::Rover;

  Rover& RoverOf(TrajectoryId trajectory);
  absl::Status Take(Rover& rover, const SubmapOpened& report);
  absl::Status Take(Rover& rover, const SubmapFinished& report);
  absl::Status Take(Rover& rover, const KeyframeTaken& report);
  absl::Status Take(Rover& rover, const StreamEnded& report);
  void FollowGraph();
  // Returns whether there was one.
  absl::StatusOr<bool> DoChore();
  absl::Status DoAllChores();
  bool IsInUse(SubmapId submap) const;

  const std::unique_ptr<Survey> survey_;
  std::set<SubmapId> bent_;
  std::set<SubmapId> unjudged_;  // Whether they can merge.
  bool refined_ = false;
};

}  // namespace voxhub
