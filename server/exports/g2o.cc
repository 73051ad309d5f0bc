#include <map>
#include "absl/strings/str_format.h"
#include "proto/status/macros.h"
#include "server/backend/pose_graph/constraint_noise.h"
#include "server/exports/formats.h"

namespace voxhub {
namespace {

std::string Words(const Eigen::Isometry3d& pose) {
  const Eigen::Vector3d t = pose.translation();
  const Eigen::Quaterniond q(pose.linear());
  return absl::StrFormat("%.9f %.9f %.9f %.9f %.9f %.9f %.9f", t.x(), t.y(), t.z(), q.x(), q.y(),
                         q.z(), q.w());
}

// Writes the upper triangle. A constraint's information may be singular, and readers want it
// positive definite.
std::string Words(gpu::Matrix6d information) {
  information.diagonal().array() += 1e-6 * information.diagonal().maxCoeff();
  std::string text;
  for (int row = 0; row < 6; ++row) {
    for (int column = row; column < 6; ++column)
      absl::StrAppendFormat(&text, " %.10g", information(row, column));
  }
  return text;
}

// Keyframes come first and in their order, so that neighbouring numbers are odometry.
std::vector<std::pair<NodeId, Eigen::Isometry3d>> NodesOf(const GraphRecords& graph,
                                                          const Site& site, TrajectoryId member) {
  std::map<TrajectoryId, TrajectoryId> components;
  for (const TrajectorySummary& t : graph.trajectories)
    components[t.record.id] = t.record.component;
  const std::set<TrajectoryId> dropped = site.StreamsWith(Standing::kDropped);
  std::map<SubmapId, Eigen::Isometry3d> submaps;
  for (const SubmapRecord& submap : graph.submaps) {
    if (components[submap.trajectory] == components[member] && !dropped.contains(submap.trajectory))
      submaps[submap.id] = submap.map_T_submap;
  }
  std::vector<std::pair<NodeId, Eigen::Isometry3d>> nodes;
  for (const PoseRecord& pose : graph.keyframes) {
    if (submaps.contains(pose.submap) && !dropped.contains(pose.frame.trajectory))
      nodes.emplace_back(NodeId::Of(pose.frame), submaps[pose.submap] * pose.submap_T_camera);
  }
  for (const auto& [id, pose] : submaps) nodes.emplace_back(NodeId::Of(id), pose);
  for (const TrajectorySummary& t : graph.trajectories) {
    if (t.record.component == components[member])
      nodes.emplace_back(NodeId::Of(t.record.id), t.record.map_T_origin);
  }
  return nodes;
}

}  // namespace

absl::StatusOr<Exported> ExportG2o(Map& map, const ExportOptions& options) {
  map.writer()
      .Flush()
      .IgnoreError();  // Readers are served what is stored, even when no more can be.
  ASSIGN_OR_RETURN(const GraphRecords graph, map.store().ReadGraph());
  const TrajectoryId member =
      options.region.component == TrajectoryId{} ? map.FirstComponent() : options.region.component;
  SpillBuffer text;
  std::map<NodeId, size_t> numbers;
  for (const auto& [node, pose] : NodesOf(graph, *map.site(), member)) {
    if (!options.region.box.contains(pose.translation())) continue;
    RETURN_IF_ERROR(
        text.Append(absl::StrFormat("VERTEX_SE3:QUAT %d %s\n", numbers.size(), Words(pose))));
    numbers.emplace(node, numbers.size());
  }
  for (const ConstraintRecord& constraint : graph.constraints) {
    if (!constraint.is_active() || constraint.id.kind == ConstraintKind::kBundle ||
        !numbers.contains(constraint.id.from) || !numbers.contains(constraint.id.to))
      continue;
    RETURN_IF_ERROR(text.Append(absl::StrFormat(
        "EDGE_SE3:QUAT %d %d %s%s\n", numbers[constraint.id.from], numbers[constraint.id.to],
        Words(constraint.from_T_to), Words(graph::InformationInUse(constraint)))));
  }
  return FileOf(options.format, std::move(text));
}

}  // namespace voxhub
