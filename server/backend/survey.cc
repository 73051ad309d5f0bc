#include "server/backend/survey.h"

#include <utility>

#include "proto/status/macros.h"
#include "server/backend/loop_closure/loop_verification.h"

namespace voxhub {

Survey::Survey(Map& map)
    : map(map),
      atlas(map.resources().pager->budget().memory_bytes),
      stage(map.MakeDevice(), map.voxel_size_m()) {}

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
    survey->atlas.Put(pose);
    survey->unindexed.push_back(pose.frame);
  }
  for (const LinkRecord& link : records.links) {
    if (graph.poses().contains(link.id.from) && graph.poses().contains(link.id.to))
      graph.PutStored(link);
  }
  return survey;
}

// Features that are missing or damaged are extracted again by the next refinement.
void Survey::IndexPlaces() {
  for (const FrameId frame : std::exchange(unindexed, {}))
    DescribeAsStored(map, frame, atlas).IgnoreError();
}

absl::Status Survey::Stage(FrameId keyframe) {
  ASSIGN_OR_RETURN(const KeyframeRecord record, map.store().ReadKeyframe(keyframe));
  return stage.Load(record, map.SensorsOf(keyframe.trajectory)).status();
}

absl::StatusOr<Features> Survey::Describe(const PoseRecord& pose, const KeyframeRecord& keyframe) {
  const Sensors sensors = map.SensorsOf(pose.frame.trajectory);
  ASSIGN_OR_RETURN(const FrameImages images, stage.Load(keyframe, sensors));
  Features features = ExtractFeatures(images, keyframe.color_from_depth, sensors);
  map.writer().Add({.features = {{pose.frame, EncodeFeatures(features)}}});
  atlas.Describe(pose.frame, features);
  return features;
}

bool Survey::IsGiven(FrameId keyframe) const {
  return graph.links().contains(
      {LinkKind::kGiven, NodeId::Of(kFirstTrajectory), NodeId::Of(keyframe)});
}

void Survey::PublishPoses() {
  Rearrangement rearrangement;
  for (const auto& [id, component] : graph.Components()) {
    Standing standing{component};
    if (const auto found = rovers.find(id); found != rovers.end()) {
      Rover& rover = found->second;
      standing.map_T_own = graph.poses().at(rover.last) * rover.own_T_last.inverse();
      rover.standing = standing;
    }
    rearrangement.trajectories[id] = {standing, graph.PoseOf(id)};
  }
  for (const SubmapId id : finished) rearrangement.map_T_submaps[id] = graph.PoseOf(id);
  Publish(std::move(rearrangement));
}

void Survey::Publish(Rearrangement rearrangement) {
  rearrangement.changes.links = graph.TakeChanges();
  map.Rearrange(std::move(rearrangement));
}

}  // namespace voxhub
