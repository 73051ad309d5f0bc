#include "server/map/anchors.h"

#include <algorithm>
#include <map>

#include "proto/status/macros.h"
#include "server/geometry/se3.h"

namespace voxhub {

absl::StatusOr<std::optional<PlacedAnchor>> PlaceAnchor(const Map& map, const Anchor& anchor) {
  // A tie that differs by more is of a visit whose loop has not closed.
  constexpr double kMaxDisagreementM = 0.3;
  std::vector<Anchor::Tie> ties = anchor.ties;
  const auto is_excluded = [site = map.site()](const Anchor::Tie& tie) {
    return site->Excludes(tie.frame.trajectory);
  };
  if (!std::ranges::all_of(ties, is_excluded)) std::erase_if(ties, is_excluded);

  std::optional<PlacedAnchor> first;
  Vector6d sum = Vector6d::Zero();
  int count = 0;
  for (const auto& [frame, camera_T_anchor] : ties) {
    const absl::StatusOr<PlacedPose> pose = map.store().ReadPose(frame);
    if (absl::IsNotFound(pose.status()) || !map.CheckTrajectory(frame.trajectory).ok()) continue;
    RETURN_IF_ERROR(pose.status());
    const PlacedAnchor own{map.CorrectionOf(frame.trajectory).component,
                           pose->map_T_submap * pose->pose.submap_T_camera * camera_T_anchor};
    if (!first) first = own;
    const Vector6d offset = Local(first->map_T_anchor.inverse() * own.map_T_anchor);
    if (own.component != first->component || offset.head<3>().norm() > kMaxDisagreementM) continue;
    sum += offset;
    ++count;
  }
  if (first) first->map_T_anchor = Normalized(first->map_T_anchor * Retract(sum / count));
  return first;
}

std::vector<Anchor::Tie> TieToKeyframes(const GraphRecords& graph, const PlacedAnchor& anchor,
                                        const std::set<TrajectoryId>& excluded) {
  constexpr size_t kMaxTies = 4;
  // A robot that notes a place does so in the frame of its own visit, which is the latest. So that
  // one is preferred to a visit that is nearer by less than this.
  constexpr double kLatestVisitBonusM = 0.3;
  std::set<TrajectoryId> members;
  for (const TrajectorySummary& t : graph.trajectories) {
    if (t.record.component == anchor.component && !excluded.contains(t.record.id))
      members.insert(t.record.id);
  }
  std::map<SubmapId, Eigen::Isometry3d> submap_T_anchor;
  for (const SubmapRecord& submap : graph.submaps)
    submap_T_anchor[submap.id] = submap.map_T_submap.inverse() * anchor.map_T_anchor;

  std::map<SubmapId, std::vector<Anchor::Tie>, std::greater<>> visits;  // The latest is first.
  const auto length_m = [](const Anchor::Tie& tie) {
    return tie.camera_T_anchor.translation().norm();
  };
  double least_m = INFINITY;
  for (const PoseRecord& pose : graph.keyframes) {
    if (!members.contains(pose.frame.trajectory) || !submap_T_anchor.contains(pose.submap))
      continue;
    visits[pose.submap].push_back(
        {pose.frame, Normalized(pose.submap_T_camera.inverse() * submap_T_anchor[pose.submap])});
    least_m = std::min(least_m, length_m(visits[pose.submap].back()));
  }
  for (auto& [submap, ties] : visits) {
    std::ranges::stable_sort(ties, {}, length_m);
    if (length_m(ties.front()) > least_m + kLatestVisitBonusM) continue;
    ties.resize(std::min(ties.size(), kMaxTies));
    return ties;
  }
  return {};
}

}  // namespace voxhub
