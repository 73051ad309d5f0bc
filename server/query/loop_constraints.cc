#include "server/query/loop_constraints.h"

#include <map>

namespace voxhub {

absl::StatusOr<std::vector<LoopLink>> ReadLoopLinks(Map& map, TrajectoryId component) {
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
  std::vector<LoopLink> loops;
  for (const LinkRecord& link : graph.links) {
    if (link.id.kind == LinkKind::kLoop && link.in_force() && places.contains(link.id.from) &&
        places.contains(link.id.to))
      loops.push_back({places[link.id.from], places[link.id.to]});
  }
  return loops;
}

}  // namespace voxhub
