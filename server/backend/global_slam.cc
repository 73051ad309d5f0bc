#include "server/backend/global_slam.h"

#include <algorithm>

#include "proto/status/macros.h"
#include "server/backend/loop_closure/loop_detection.h"
#include "server/backend/maintenance/clearing.h"
#include "server/backend/pose_graph/optimizer.h"

namespace voxhub {

GlobalSlam::GlobalSlam(Map& map)
    : map_(map),
      database_(map.resources().cache->budget().memory_bytes),
      loader_(map.MakeDevice(), map.voxel_size_m()) {}

absl::StatusOr<std::unique_ptr<GlobalSlam>> GlobalSlam::Load(Map& map) {
  ASSIGN_OR_RETURN(const GraphRecords records, map.store().ReadGraph());
  std::unique_ptr<GlobalSlam> slam(new GlobalSlam(map));
  graph::MapGraph& graph = slam->graph_;
  for (const TrajectorySummary& trajectory : records.trajectories)
    graph.SetPose(NodeId::Of(trajectory.record.id), trajectory.record.map_T_origin);
  for (const SubmapRecord& submap : records.submaps) {
    graph.SetPose(NodeId::Of(submap.id), submap.map_T_submap);
    slam->finished_.insert(submap.id);
  }
  for (const PoseRecord& pose : records.keyframes) {
    if (!slam->finished_.contains(pose.submap) || !map.CheckTrajectory(pose.frame.trajectory).ok())
      return absl::DataLossError("a keyframe has no submap or no trajectory");
    graph.SetPose(NodeId::Of(pose.frame), graph.PoseOf(pose.submap) * pose.submap_T_camera);
    slam->database_.Put(pose);
    slam->unindexed_.push_back(pose.frame);
  }
  for (const ConstraintRecord& constraint : records.constraints) {
    if (graph.poses().contains(constraint.id.from) && graph.poses().contains(constraint.id.to))
      graph.PutStored(constraint);
  }
  return slam;
}

absl::StatusOr<MapCorrection> GlobalSlam::Handle(TrajectoryId trajectory,
                                                 const FrontendEvent& event) {
  TrajectoryState& state = StateOf(trajectory);
  const absl::Status status = std::visit([&](const auto& r) { return Handle(state, r); }, event);
  const MapCorrection correction = state.correction;
  if (!std::holds_alternative<StreamEnded>(event)) {
    RETURN_IF_ERROR(status);
    return correction;
  }
  trajectories_.erase(trajectory);
  if (!std::get<StreamEnded>(event).broken) RETURN_IF_ERROR(DoAllMaintenance());
  return correction;
}

absl::StatusOr<ResumeContext> GlobalSlam::Resume(FrameId last,
                                                 const Eigen::Isometry3d& trajectory_T_camera) {
  RETURN_IF_ERROR(map_.writer().Flush());
  ASSIGN_OR_RETURN(const auto poses, map_.store().ReadPoses({last.trajectory, last.number - 1}, 1));
  if (poses.empty()) return absl::DataLossError("the map file lacks the stream's last pose");
  const PoseRecord& pose = poses.front().pose;
  ASSIGN_OR_RETURN(const PlacedSubmap submap, map_.LoadSubmap(loader_.device(), pose.submap));
  const Eigen::Isometry3d trajectory_T_submap =
      Normalized(trajectory_T_camera * pose.submap_T_camera.inverse());

  TrajectoryState& state = StateOf(last.trajectory);
  state.last = NodeId::Of(pose.submap);
  state.trajectory_T_last = trajectory_T_submap;
  state.last_submap = pose.submap;
  // A keyframe if it can be, since rebuilding gives a submap another frame.
  if (const std::vector<KeyframeEntry> entries = database_.KeyframesIn(pose.submap);
      !entries.empty()) {
    state.last = NodeId::Of(entries.back().pose.frame);
    state.trajectory_T_last = trajectory_T_submap * entries.back().pose.submap_T_camera;
  }
  PublishPoses();
  return ResumeContext{state.correction,    pose.submap, submap.grids,
                       trajectory_T_submap, state.last,  state.trajectory_T_last};
}

GlobalSlam::TrajectoryState& GlobalSlam::StateOf(TrajectoryId trajectory) {
  const NodeId origin = NodeId::Of(trajectory);
  // Given poses refer to the first origin, whose own robot may not have sent an event yet.
  for (const NodeId node : {NodeId::Of(kFirstTrajectory), origin}) {
    if (!graph_.poses().contains(node)) graph_.SetPose(node, Eigen::Isometry3d::Identity());
  }
  return trajectories_.try_emplace(trajectory, TrajectoryState{trajectory, {trajectory}, origin})
      .first->second;
}

absl::Status GlobalSlam::Handle(TrajectoryState& state, const SubmapOpened& event) {
  graph_.SetPose(NodeId::Of(event.submap),
                 state.correction.map_T_trajectory * event.trajectory_T_submap);
  graph_.PutStored(event.attachment);
  state.options = event.options;
  state.tracked = {event.submap};
  if (event.also_tracked) state.tracked.insert(*event.also_tracked);
  // Each submap needs loops of its own, and after a break they are all that places it.
  state.trajectory_T_closure.reset();
  refined_with_.reset();
  return absl::OkStatus();
}

absl::Status GlobalSlam::Handle(TrajectoryState& state, const SubmapFinished& event) {
  const Eigen::Isometry3d map_T_submap = map_.FindSubmap(event.submap).value().map_T_submap;
  graph_.SetPose(NodeId::Of(event.submap), map_T_submap);
  finished_.insert(event.submap);
  Publish({.map_T_submaps = {{event.submap, map_T_submap}}});
  if (state.options.merging) merge_candidates_.insert(event.submap);
  refined_with_.reset();
  return absl::OkStatus();
}

absl::Status GlobalSlam::Handle(TrajectoryState& state, const KeyframeTaken& event) {
  state.last = NodeId::Of(event.pose.frame);
  state.last_submap = event.pose.submap;
  state.trajectory_T_last = event.trajectory_T_camera;
  graph_.SetPose(state.last, state.correction.map_T_trajectory * event.trajectory_T_camera);
  for (const ConstraintRecord& constraint : event.constraints) graph_.PutStored(constraint);
  database_.Put(event.pose);
  const bool given = view().IsGiven(event.pose.frame);
  if (given && state.correction.component != kFirstTrajectory) PublishPoses();
  if (event.sensors) map_.Apply({.sensors = {{state.trajectory, *event.sensors}}});
  if (!event.images) return absl::OkStatus();

  ASSIGN_OR_RETURN(const Features features, AddFeatures(event.pose, *event.images));
  if (!given && state.options.loop_closure && CloseLoops(state, event.pose.frame, features))
    FollowGraph();
  if (event.may_clear) {
    ASSIGN_OR_RETURN(std::optional<MapUpdate> cleared,
                     PlanClearing(view(), loader_, masker_, state.tracked, event, state.options));
    if (cleared) Publish(*std::move(cleared));
  }
  // One for each keyframe, so that the next loop never waits long.
  return DoMaintenanceTask().status();
}

// The last loops may have fitted well enough to move nothing, and so have had no say yet.
absl::Status GlobalSlam::Handle(TrajectoryState& state, const StreamEnded& event) {
  const auto is_own_loop = [&state](const auto& entry) {
    return entry.first.kind == ConstraintKind::kLoop &&
           TrajectoryId{entry.first.to.owner} == state.trajectory && entry.second.is_active();
  };
  if (event.broken || std::ranges::none_of(graph_.constraints(), is_own_loop))
    return absl::OkStatus();
  graph_.Solve(
      [](graph::PoseGraph<3>& graph, const auto& /*index*/) { graph::OptimizeLocally(graph); });
  FollowGraph();
  return absl::OkStatus();
}

// Features that are missing or damaged are extracted again by the next refinement.
void GlobalSlam::IndexKeyframes() {
  for (const FrameId frame : std::exchange(unindexed_, {}))
    DescribeAsStored(map_, frame, database_).IgnoreError();
}

absl::StatusOr<Features> GlobalSlam::AddFeatures(const PoseRecord& pose,
                                                 const KeyframeRecord& keyframe) {
  const Sensors sensors = map_.SensorsOf(pose.frame.trajectory);
  ASSIGN_OR_RETURN(const FrameImages images, loader_.Load(keyframe, pose.motion, sensors));
  Features features = ExtractFeatures(images, loader_.model(), sensors);
  map_.writer().Add({.features = {{pose.frame, EncodeFeatures(features)}}});
  database_.Describe(pose.frame, features);
  return features;
}

std::vector<LoopCandidate> GlobalSlam::CandidatesFor(const TrajectoryState& state, FrameId keyframe,
                                                     const Features& features) const {
  std::vector<LoopCandidate> candidates =
      CandidatesByAppearance(database_, map_, features, state.tracked, state.options);
  const auto guess = [&](TrajectoryId component, const Eigen::Isometry3d& map_T_camera) {
    for (const LoopCandidate& candidate : CandidatesByProximity(
             database_, map_, component, map_T_camera, state.tracked, state.options))
      candidates.push_back(candidate);
  };
  const Eigen::Isometry3d& map_T_camera = graph_.PoseOf(keyframe);
  if (state.pending_correction)
    guess(state.pending_correction->component,
          state.pending_correction->map_T_trajectory * state.trajectory_T_last);
  guess(state.correction.component, map_T_camera);
  // With nothing to look at, all that can be tried is that the robot began where the map did.
  if (features.empty()) {
    const TrajectoryId first = map_.FirstComponent();
    if (first != state.correction.component) guess(first, map_T_camera);
  }
  return candidates;
}

bool GlobalSlam::CloseLoops(TrajectoryState& state, FrameId keyframe, const Features& features) {
  // Loops that are close together add cost, and little else.

  if (state.trajectory_T_closure &&
      PoseDistanceM(*state.trajectory_T_closure, state.trajectory_T_last) <
          state.options.loop_spacing_m)
    return false;
  const std::vector<ConstraintRecord> loops = DetectLoops(
      view(), loader_, keyframe, CandidatesFor(state, keyframe, features), state.options);
  for (const ConstraintRecord& loop : loops) graph_.Put(loop);
  state.pending_correction.reset();
  if (loops.empty()) return false;

  bool moved = false;
  graph_.Solve([&moved](graph::PoseGraph<3>& graph, const auto& /*index*/) {
    moved = graph::UpdateIncrementally(graph);
  });
  const ConstraintRecord& loop = graph_.constraints().at(loops.front().id);
  const TrajectoryId component = map_.CorrectionOf(TrajectoryId{loop.id.from.owner}).component;
  // Loops that move nothing may still join two components.
  const bool joins = std::ranges::any_of(graph_.Components(), [this](const auto& entry) {
    return map_.CorrectionOf(entry.first).component != entry.second;
  });
  if (!moved && !joins) Publish();
  if (loop.is_active()) {
    state.trajectory_T_closure = state.trajectory_T_last;
  } else {
    state.pending_correction = {component, graph_.poses().at(loop.id.from) * loop.from_T_to *
                                               state.trajectory_T_last.inverse()};
  }
  return moved || joins;
}

void GlobalSlam::FollowGraph() {
  // While robots stream, only a deformation that would double a wall is worth the work.
  constexpr double kMaxDeformationVoxels = 2;
  PublishPoses();
  deformed_ = DeformedBy(kMaxDeformationVoxels);
}

void GlobalSlam::PublishPoses() {
  MapUpdate update;
  for (const auto& [id, component] : graph_.Components()) {
    MapCorrection correction{component};
    if (const auto found = trajectories_.find(id); found != trajectories_.end()) {
      TrajectoryState& state = found->second;
      correction.map_T_trajectory =
          graph_.poses().at(state.last) * state.trajectory_T_last.inverse();
      state.correction = correction;
    }
    update.trajectories[id] = {correction, graph_.PoseOf(id)};
  }
  for (const SubmapId id : finished_) update.map_T_submaps[id] = graph_.PoseOf(id);
  Publish(std::move(update));
}

void GlobalSlam::Publish(MapUpdate update) {
  update.changes.constraints = graph_.TakeChanges();
  map_.Apply(std::move(update));
}

}  // namespace voxhub
