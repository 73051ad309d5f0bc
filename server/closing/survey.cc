#include "server/closing/survey.h"

#include <utility>

#include "proto/status/macros.h"

namespace voxhub {

// What refers to something that is not there is left out: another process may be writing the file.
absl::StatusOr<std::unique_ptr<Survey>> Survey::Load(Map& map) {
  MapStore& store = map.store();
  auto survey = std::make_unique<Survey>(map);
  graph::MapGraph& graph = survey->graph;
  ASSIGN_OR_RETURN(const auto trajectories, store.ReadTrajectories());
  for (const TrajectorySummary& summary : trajectories) {
    const TrajectoryRecord& trajectory = summary.record;
    if (!map.CheckTrajectory(trajectory.id).ok()) continue;
    graph.SetPose(NodeId::Of(trajectory.id), trajectory.map_T_origin);
    if (trajectory.component != trajectory.id) continue;
    for (const auto& [id, pose] : map.SubmapPoses(trajectory.id)) {
      graph.SetPose(NodeId::Of(id), pose);
      survey->finished.insert(id);
    }
  }

  std::map<FrameId, std::shared_ptr<const Features>> features;
  ASSIGN_OR_RETURN(const auto feature_records, store.ReadFeatures());
  for (const FeatureRecord& record : feature_records) {
    ASSIGN_OR_RETURN(Features decoded, DecodeFeatures(record.features));
    features[record.frame] = std::make_shared<const Features>(std::move(decoded));
  }
  ASSIGN_OR_RETURN(const auto keyframes, store.ReadKeyframePoses());
  for (const PoseRecord& pose : keyframes) {
    if (!survey->finished.contains(pose.submap) || !map.CheckTrajectory(pose.frame.trajectory).ok())
      continue;
    graph.SetPose(NodeId::Of(pose.frame), graph.PoseOf(pose.submap) * pose.submap_T_camera);
    survey->atlas.Put({pose, features[pose.frame]});
  }
  ASSIGN_OR_RETURN(const auto links, store.ReadLinks());
  for (const LinkRecord& link : links) {
    if (graph.poses().contains(link.id.from) && graph.poses().contains(link.id.to))
      graph.PutStored(link);
  }
  return survey;
}

absl::Status Survey::Stage(FrameId keyframe) {
  ASSIGN_OR_RETURN(const KeyframeRecord record, map.store().ReadKeyframe(keyframe));
  return stage.Load(record, map.SensorsOf(keyframe.trajectory)).status();
}

absl::StatusOr<Place> Survey::Describe(const PoseRecord& pose, const KeyframeRecord& keyframe) {
  const Sensors sensors = map.SensorsOf(pose.frame.trajectory);
  ASSIGN_OR_RETURN(const FrameImages images, stage.Load(keyframe, sensors));
  const Place place{pose, std::make_shared<const Features>(
                              ExtractFeatures(images, keyframe.color_from_depth, sensors))};
  atlas.Put(place);
  map.writer().Add({.features = {{pose.frame, EncodeFeatures(*place.features)}}});
  return place;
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
