#include "server/query/loop_constraints.h"

#include <map>

#include "server/geometry/se3.h"

namespace voxhub {

absl::StatusOr<std::vector<PlacedLoop>> ReadLoops(Map& map, TrajectoryId component) {
  struct Node {
    Eigen::Isometry3d pose;
    FrameId keyframe;
    double keyframe_gap_m = INFINITY;
  };
  ASSIGN_OR_RETURN(const GraphRecords graph, map.store().ReadGraph());
  const std::map<SubmapId, Eigen::Isometry3d> members = map.SubmapPoses({.component = component});
  const std::set<TrajectoryId> dropped = map.site()->StreamsWith(Standing::kDropped);
  std::map<NodeId, Node> nodes;
  for (const SubmapRecord& submap : graph.submaps) {
    if (members.contains(submap.id)) nodes[NodeId::Of(submap.id)] = {submap.map_T_submap};
  }
  for (const PoseRecord& pose : graph.keyframes) {
    if (!nodes.contains(NodeId::Of(pose.submap)) || dropped.contains(pose.frame.trajectory))
      continue;
    Node& submap = nodes[NodeId::Of(pose.submap)];
    nodes[NodeId::Of(pose.frame)] = {submap.pose * pose.submap_T_camera, pose.frame};
    const double gap_m = pose.submap_T_camera.translation().norm();
    if (gap_m < submap.keyframe_gap_m) submap = {submap.pose, pose.frame, gap_m};
  }
  std::vector<PlacedLoop> loops;
  for (const ConstraintRecord& loop : graph.constraints) {
    if (loop.id.kind != ConstraintKind::kLoop || !loop.is_active() ||
        !nodes.contains(loop.id.from) || !nodes.contains(loop.id.to))
      continue;
    const Node& from = nodes[loop.id.from];
    const Node& to = nodes[loop.id.to];
    const Vector6d residual = Local((from.pose * loop.from_T_to).inverse() * to.pose);
    loops.push_back({loop.id,
                     {from.pose.translation(), to.pose.translation()},
                     {from.keyframe, to.keyframe},
                     residual,
                     residual.dot(loop.information * residual)});
  }
  return loops;
}

}  // namespace voxhub
