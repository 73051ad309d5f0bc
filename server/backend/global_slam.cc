#include "server/backend/global_slam.h"

#include <algorithm>

#include "proto/status/macros.h"
#include "server/backend/loop_closure/loop_detection.h"
#include "server/backend/maintenance/clearing.h"
#include "server/backend/maintenance/merging.h"
#include "server/backend/maintenance/rebuilding.h"
#include "server/backend/pose_graph/optimizer.h"

namespace voxhub {

absl::StatusOr<Standing> Surveyor::Take(TrajectoryId trajectory, const Report& report) {
  Rover& rover = RoverOf(trajectory);
  const absl::Status status = std::visit([&](const auto& r) { return Take(rover, r); }, report);
  const Standing standing = rover.standing;
  if (!std::holds_alternative<StreamEnded>(report)) {
    RETURN_IF_ERROR(status);
    return standing;
  }
  survey_->rovers.erase(trajectory);
  if (!std::get<StreamEnded>(report).broken) RETURN_IF_ERROR(DoAllChores());
  return standing;
}

absl::StatusOr<Foothold> Surveyor::Resume(FrameId last, const Eigen::Isometry3d& own_T_camera) {
  Map& map = survey_->map;
  RETURN_IF_ERROR(map.writer().Flush());
  ASSIGN_OR_RETURN(const auto poses, map.store().ReadPoses({last.trajectory, last.number - 1}, 1));
  if (poses.empty()) return absl::DataLossError("the map file lacks the stream's last pose");
  const PoseRecord& pose = poses.front().pose;
  ASSIGN_OR_RETURN(const PlacedSubmap submap, map.LoadSubmap(survey_->stage.device(), pose.submap));
  const Eigen::Isometry3d own_T_submap = Normalized(own_T_camera * pose.submap_T_camera.inverse());

  Rover& rover = RoverOf(last.trajectory);
  rover.last = NodeId::Of(pose.submap);
  rover.own_T_last = own_T_submap;
  rover.last_submap = pose.submap;
  // A keyframe if it can be, since rebuilding gives a submap another frame.
  if (const std::vector<Place> places = survey_->atlas.PlacesIn(pose.submap); !places.empty()) {
    rover.last = NodeId::Of(places.back().pose.frame);
    rover.own_T_last = own_T_submap * places.back().pose.submap_T_camera;
  }
  survey_->PublishPoses();
  return Foothold{rover.standing, pose.submap, submap.grids,
                  own_T_submap,   rover.last,  rover.own_T_last};
}

Surveyor::Rover& Surveyor::RoverOf(TrajectoryId trajectory) {
  const NodeId origin = NodeId::Of(trajectory);
  // Given poses refer to the first origin, whose own robot may not have been heard from yet.
  for (const NodeId node : {NodeId::Of(kFirstTrajectory), origin}) {
    if (!survey_->graph.poses().contains(node))
      survey_->graph.SetPose(node, Eigen::Isometry3d::Identity());
  }
  return survey_->rovers.try_emplace(trajectory, Rover{trajectory, {trajectory}, origin})
      .first->second;
}

absl::Status Surveyor::Take(Rover& rover, const SubmapOpened& report) {
  survey_->graph.SetPose(NodeId::Of(report.submap), rover.standing.map_T_own * report.own_T_submap);
  survey_->graph.PutStored(report.attachment);
  rover.tracked = {report.submap};
  if (report.also_tracked) rover.tracked.insert(*report.also_tracked);
  // Each submap needs loops of its own, and after a break they are all that places it.
  rover.own_T_closure.reset();
  refined_ = false;
  return absl::OkStatus();
}

absl::Status Surveyor::Take(Rover& /*rover*/, const SubmapFinished& report) {
  const Eigen::Isometry3d map_T_submap =
      survey_->map.FindSubmap(report.submap).value().map_T_submap;
  survey_->graph.SetPose(NodeId::Of(report.submap), map_T_submap);
  survey_->finished.insert(report.submap);
  survey_->Publish({.map_T_submaps = {{report.submap, map_T_submap}}});
  unjudged_.insert(report.submap);
  refined_ = false;
  return absl::OkStatus();
}

absl::Status Surveyor::Take(Rover& rover, const KeyframeTaken& report) {
  rover.last = NodeId::Of(report.pose.frame);
  rover.last_submap = report.pose.submap;
  rover.own_T_last = report.own_T_camera;
  survey_->graph.SetPose(rover.last, rover.standing.map_T_own * report.own_T_camera);
  for (const LinkRecord& link : report.links) survey_->graph.PutStored(link);
  survey_->atlas.Put(report.pose);
  const bool given = survey_->IsGiven(report.pose.frame);
  if (given && rover.standing.component != kFirstTrajectory) survey_->PublishPoses();
  if (!report.images) return absl::OkStatus();

  ASSIGN_OR_RETURN(const Features features, survey_->Describe(report.pose, *report.images));
  if (!given && CloseLoops(*survey_, rover, report.pose.frame, features)) FollowGraph();
  if (report.may_clear) RETURN_IF_ERROR(ClearWhatHasLeft(*survey_, rover, report));
  // One for each keyframe, so that the next loop never waits long.
  return DoChore().status();
}

// The last loops may have fitted well enough to move nothing, and so have had no say yet.
absl::Status Surveyor::Take(Rover& rover, const StreamEnded& report) {
  const auto is_own_loop = [&rover](const auto& entry) {
    return entry.first.kind == LinkKind::kLoop &&
           TrajectoryId{entry.first.to.owner} == rover.trajectory && entry.second.in_force();
  };
  if (report.broken || std::ranges::none_of(survey_->graph.links(), is_own_loop))
    return absl::OkStatus();
  survey_->graph.Solve(
      [](graph::PoseGraph<3>& graph, const auto& /*index*/) { graph::Polish(graph); });
  FollowGraph();
  return absl::OkStatus();
}

void Surveyor::FollowGraph() {
  // While robots stream, only a bend that would double a wall is worth the work.
  constexpr double kMaxBendVoxels = 2;
  survey_->PublishPoses();
  bent_.clear();
  for (const SubmapId submap : survey_->finished) {
    if (BendM(*survey_, submap) > kMaxBendVoxels * survey_->map.voxel_size_m())
      bent_.insert(submap);
  }
}

bool Surveyor::IsInUse(SubmapId submap) const {
  return std::ranges::any_of(survey_->rovers, [submap](const auto& entry) {
    return entry.second.tracked.contains(submap) || entry.second.last_submap == submap;
  });
}

absl::StatusOr<bool> Surveyor::DoChore() {
  if (!bent_.empty()) {
    RETURN_IF_ERROR(Rebuild(*survey_, {bent_.extract(bent_.begin()).value()}));
    return true;
  }
  const auto idle =
      std::ranges::find_if_not(unjudged_, [this](SubmapId id) { return IsInUse(id); });
  if (idle == unjudged_.end()) return false;
  RETURN_IF_ERROR(MergeIfRedundant(*survey_, unjudged_.extract(idle).value()).status());
  return true;
}

absl::Status Surveyor::DoAllChores() {
  RETURN_IF_ERROR(Rebuild(*survey_, std::exchange(bent_, {})));
  for (bool more = true; more;) {
    ASSIGN_OR_RETURN(more, DoChore());
  }
  return absl::OkStatus();
}

absl::StatusOr<Refinement> Surveyor::Refine(const std::function<bool()>& cancelled) {
  if (refined_) return Refinement();
  bent_.clear();
  ASSIGN_OR_RETURN(const Refinement refinement, voxhub::Refine(*survey_, cancelled));
  if (cancelled()) return absl::CancelledError("the refinement was stopped");
  unjudged_ = survey_->finished;
  RETURN_IF_ERROR(DoAllChores());
  refined_ = true;
  return refinement;
}

}  // namespace voxhub
