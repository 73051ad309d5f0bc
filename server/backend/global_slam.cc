#include "server/backend/global_slam.h"

#include <algorithm>

#include "proto/status/macros.h"
#include "server/backend/loop_closure/loop_detection.h"
#include "server/backend/maintenance/clearing.h"
#include "server/backend/maintenance/merging.h"
#include "server/backend/maintenance/rebuilding.h"
#include "server/backend/pose_graph/optimizer.h"

namespace voxhub {

absl::StatusOr<MapCorrection> GlobalSlam::Take(TrajectoryId trajectory,
                                               const FrontendEvent& event) {
  TrajectoryState& state = StateOf(trajectory);
  const absl::Status status = std::visit([&](const auto& r) { return Take(state, r); }, event);
  const MapCorrection correction = state.correction;
  if (!std::holds_alternative<StreamEnded>(event)) {
    RETURN_IF_ERROR(status);
    return correction;
  }
  survey_->trajectories.erase(trajectory);
  if (!std::get<StreamEnded>(event).broken) RETURN_IF_ERROR(DoAllMaintenance());
  return correction;
}

absl::StatusOr<ResumeContext> GlobalSlam::Resume(FrameId last,
                                                 const Eigen::Isometry3d& trajectory_T_camera) {
  Map& map = survey_->map;
  RETURN_IF_ERROR(map.writer().Flush());
  ASSIGN_OR_RETURN(const auto poses, map.store().ReadPoses({last.trajectory, last.number - 1}, 1));
  if (poses.empty()) return absl::DataLossError("the map file lacks the stream's last pose");
  const PoseRecord& pose = poses.front().pose;
  ASSIGN_OR_RETURN(const PlacedSubmap submap,
                   map.LoadSubmap(survey_->loader.device(), pose.submap));
  const Eigen::Isometry3d trajectory_T_submap =
      Normalized(trajectory_T_camera * pose.submap_T_camera.inverse());

  TrajectoryState& state = StateOf(last.trajectory);
  state.last = NodeId::Of(pose.submap);
  state.trajectory_T_last = trajectory_T_submap;
  state.last_submap = pose.submap;
  // A keyframe if it can be, since rebuilding gives a submap another frame.
  if (const std::vector<KeyframeEntry> entries = survey_->database.KeyframesIn(pose.submap);
      !entries.empty()) {
    state.last = NodeId::Of(entries.back().pose.frame);
    state.trajectory_T_last = trajectory_T_submap * entries.back().pose.submap_T_camera;
  }
  survey_->PublishPoses();
  return ResumeContext{state.correction,    pose.submap, submap.grids,
                       trajectory_T_submap, state.last,  state.trajectory_T_last};
}

GlobalSlam::TrajectoryState& GlobalSlam::StateOf(TrajectoryId trajectory) {
  const NodeId origin = NodeId::Of(trajectory);
  // Given poses refer to the first origin, whose own robot may not have been heard from yet.
  for (const NodeId node : {NodeId::Of(kFirstTrajectory), origin}) {
    if (!survey_->graph.poses().contains(node))
      survey_->graph.SetPose(node, Eigen::Isometry3d::Identity());
  }
  return survey_->trajectories
      .try_emplace(trajectory, TrajectoryState{trajectory, {trajectory}, origin})
      .first->second;
}

absl::Status GlobalSlam::Take(TrajectoryState& state, const SubmapOpened& event) {
  survey_->graph.SetPose(NodeId::Of(event.submap),
                         state.correction.map_T_trajectory * event.trajectory_T_submap);
  survey_->graph.PutStored(event.attachment);
  state.tracked = {event.submap};
  if (event.also_tracked) state.tracked.insert(*event.also_tracked);
  // Each submap needs loops of its own, and after a break they are all that places it.
  state.trajectory_T_closure.reset();
  refined_ = false;
  return absl::OkStatus();
}

absl::Status GlobalSlam::Take(TrajectoryState& /*rover*/, const SubmapFinished& event) {
  const Eigen::Isometry3d map_T_submap = survey_->map.FindSubmap(event.submap).value().map_T_submap;
  survey_->graph.SetPose(NodeId::Of(event.submap), map_T_submap);
  survey_->finished.insert(event.submap);
  survey_->Publish({.map_T_submaps = {{event.submap, map_T_submap}}});
  merge_candidates_.insert(event.submap);
  refined_ = false;
  return absl::OkStatus();
}

absl::Status GlobalSlam::Take(TrajectoryState& state, const KeyframeTaken& event) {
  state.last = NodeId::Of(event.pose.frame);
  state.last_submap = event.pose.submap;
  state.trajectory_T_last = event.trajectory_T_camera;
  survey_->graph.SetPose(state.last, state.correction.map_T_trajectory * event.trajectory_T_camera);
  for (const ConstraintRecord& constraint : event.constraints) survey_->graph.PutStored(constraint);
  survey_->database.Put(event.pose);
  const bool given = survey_->IsGiven(event.pose.frame);
  if (given && state.correction.component != kFirstTrajectory) survey_->PublishPoses();
  if (!event.images) return absl::OkStatus();

  ASSIGN_OR_RETURN(const Features features, survey_->Describe(event.pose, *event.images));
  if (!given && CloseLoops(*survey_, state, event.pose.frame, features)) FollowGraph();
  if (event.may_clear) RETURN_IF_ERROR(ClearChanges(*survey_, state, event));
  // One for each keyframe, so that the next loop never waits long.
  return DoMaintenanceTask().status();
}

// The last loops may have fitted well enough to move nothing, and so have had no say yet.
absl::Status GlobalSlam::Take(TrajectoryState& state, const StreamEnded& event) {
  const auto is_own_loop = [&state](const auto& entry) {
    return entry.first.kind == ConstraintKind::kLoop &&
           TrajectoryId{entry.first.to.owner} == state.trajectory && entry.second.is_active();
  };
  if (event.broken || std::ranges::none_of(survey_->graph.constraints(), is_own_loop))
    return absl::OkStatus();
  survey_->graph.Solve(
      [](graph::PoseGraph<3>& graph, const auto& /*index*/) { graph::OptimizeLocally(graph); });
  FollowGraph();
  return absl::OkStatus();
}

void GlobalSlam::FollowGraph() {
  // While robots stream, only a bend that would double a wall is worth the work.
  constexpr double kMaxDeformationVoxels = 2;
  survey_->PublishPoses();
  deformed_.clear();
  for (const SubmapId submap : survey_->finished) {
    if (DeformationM(*survey_, submap) > kMaxDeformationVoxels * survey_->map.voxel_size_m())
      deformed_.insert(submap);
  }
}

bool GlobalSlam::IsInUse(SubmapId submap) const {
  return std::ranges::any_of(survey_->trajectories, [submap](const auto& entry) {
    return entry.second.tracked.contains(submap) || entry.second.last_submap == submap;
  });
}

absl::StatusOr<bool> GlobalSlam::DoMaintenanceTask() {
  if (!deformed_.empty()) {
    RETURN_IF_ERROR(Rebuild(*survey_, {deformed_.extract(deformed_.begin()).value()}));
    return true;
  }
  const auto idle =
      std::ranges::find_if_not(merge_candidates_, [this](SubmapId id) { return IsInUse(id); });
  if (idle == merge_candidates_.end()) return false;
  RETURN_IF_ERROR(MergeIfRedundant(*survey_, merge_candidates_.extract(idle).value()).status());
  return true;
}

absl::Status GlobalSlam::DoAllMaintenance() {
  RETURN_IF_ERROR(Rebuild(*survey_, std::exchange(deformed_, {})));
  for (bool more = true; more;) {
    ASSIGN_OR_RETURN(more, DoMaintenanceTask());
  }
  return absl::OkStatus();
}

absl::StatusOr<Refinement> GlobalSlam::Refine(const std::function<bool()>& cancelled) {
  if (refined_) return Refinement();
  deformed_.clear();
  ASSIGN_OR_RETURN(const Refinement refinement, voxhub::Refine(*survey_, cancelled));
  if (cancelled()) return absl::CancelledError("the refinement was stopped");
  merge_candidates_ = survey_->finished;
  RETURN_IF_ERROR(DoAllMaintenance());
  refined_ = true;
  return refinement;
}

}  // namespace voxhub
