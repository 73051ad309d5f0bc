#include "server/query/loop_constraints.h"

#include <map>

namespace voxhub {

absl::StatusOr<std::vector<LoopEnds>> ReadLoopEnds(Map& map, TrajectoryId component) {
  ASSIGN_OR_RETURN(const GraphRecords graph, map.store().ReadGraph());
  const std::map<SubmapId, Eigen::Isometry3d> members = map.SubmapPoses({.component = component});
  std::map<SubmapId, Eigen::Isometry3d> submaps;
  std::map<NodeId, Eigen::Vector3d> places;
  for (const SubmapRecord& submap : graph.submaps) {
    if (members.contains(submap.id))
      places[NodeId::Of(submap.id)] = (submaps[submap.id] = submap.map_T_submap).translation();
  }
  for (const PoseRecord& pose : graph.keyframes) {
    if (submaps.contains(pose.submap))
      places[NodeId::Of(pose.frame)] = submaps[pose.submap] * pose.submap_T_camera.translation();
  }
  std::vector<LoopEnds> loops;
  for (const ConstraintRecord& constraint : graph.constraints) {
    if (constraint.id.kind == ConstraintKind::kLoop && constraint.is_active() &&
        places.contains(constraint.id.from) && places.contains(constraint.id.to))
      loops.push_back({places[constraint.id.from], places[constraint.id.to]});
  }
  return loops;
}

}  // namespace voxhub
