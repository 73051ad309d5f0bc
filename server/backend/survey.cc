#include "server/backend/survey.h"

#include <utility>

#include "proto/status/macros.h"
#include "server/backend/loop_closure/loop_verification.h"

namespace voxhub {

Survey::Survey(Map& map)
    : map(map),
      database(map.resources().cache->budget().memory_bytes),
      loader(map.MakeDevice(), map.voxel_size_m()) {}

absl::StatusOr<std::unique_ptr<Survey>> Survey::Load(Map& map) {
  ASSIGN_OR_RETURN(const GraphRecords records, map.store().ReadGraph());
  auto survey = std::make_unique<Survey>(map);
  graph::MapGraph& graph = survey->graph;
  for (const TrajectorySummary& trajectory : records.trajectories)
    graph.SetPose(NodeId::Of(trajectory.record.id), trajectory.record.map_T_origin);
  for (const SubmapRecord& submap : records.submaps) {
    graph.SetPose(NodeId::Of(submap.id), submap.map_T_submap);
    survey->finished.insert(submap.id);
  }
  for (const PoseRecord& pose : records.keyframes) {
    if (!survey->finished.contains(pose.submap) || !map.CheckTrajectory(pose.frame.trajectory).ok())
      return absl::DataLossError("a keyframe has no submap or no trajectory");
    graph.SetPose(NodeId::Of(pose.frame), graph.PoseOf(pose.submap) * pose.submap_T_camera);
    survey->database.Put(pose);
    survey->unindexed.push_back(pose.frame);
  }
  for (const ConstraintRecord& constraint : records.constraints) {
    if (graph.poses().contains(constraint.id.from) && graph.poses().contains(constraint.id.to))
      graph.PutStored(constraint);
  }
  return survey;
}

// Features that are missing or damaged are extracted again by the next refinement.
void Survey::IndexKeyframes() {
  for (const FrameId frame : std::exchange(unindexed, {}))
    DescribeAsStored(map, frame, database).IgnoreError();
}

absl::Status Survey::Stage(FrameId keyframe) {
  ASSIGN_OR_RETURN(const KeyframeRecord record, map.store().ReadKeyframe(keyframe));
  return loader.Load(record, map.SensorsOf(keyframe.trajectory)).status();
}

absl::StatusOr<Features> Survey::Describe(const PoseRecord& pose, const KeyframeRecord& keyframe) {
  const Sensors sensors = map.SensorsOf(pose.frame.trajectory);
  ASSIGN_OR_RETURN(const FrameImages images, loader.Load(keyframe, sensors));
  Features features = ExtractFeatures(images, keyframe.color_from_depth, sensors);
  map.writer().Add({.features = {{pose.frame, EncodeFeatures(features)}}});
  database.Describe(pose.frame, features);
  return features;
}

bool Survey::IsGiven(FrameId keyframe) const {
  return graph.constraints().contains(
      {ConstraintKind::kGiven, NodeId::Of(kFirstTrajectory), NodeId::Of(keyframe)});
}

void Survey::PublishPoses() {
  MapUpdate update;
  for (const auto& [id, component] : graph.Components()) {
    MapCorrection correction{component};
    if (const auto found = trajectories.find(id); found != trajectories.end()) {
      TrajectoryState& state = found->second;
      correction.map_T_trajectory =
          graph.poses().at(state.last) * state.trajectory_T_last.inverse();
      state.correction = correction;
    }
    update.trajectories[id] = {correction, graph.PoseOf(id)};
  }
  for (const SubmapId id : finished) update.map_T_submaps[id] = graph.PoseOf(id);
  Publish(std::move(update));
}

void Survey::Publish(MapUpdate update) {
  update.changes.constraints = graph.TakeChanges();
  map.Apply(std::move(update));
}

}  // namespace voxhub
