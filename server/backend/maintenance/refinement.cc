#include "server/backend/maintenance/refinement.h"

#include <algorithm>
#include <utility>

#include "proto/status/macros.h"
#include "server/backend/loop_closure/loop_detection.h"

namespace voxhub {
absl::StatusOr<std::vector<ConstraintRecord>> RegisterToNeighbours(const GraphView& view,
                                                                   KeyframeLoader& loader,
                                                                   SubmapId submap,
                                                                   const BackendOptions& options) {
  constexpr double kSpacingM = 0.8;
  std::optional<Eigen::Isometry3d> map_T_last;
  std::vector<ConstraintRecord> loops;
  for (const auto& [pose, has_features] : view.database.KeyframesIn(submap)) {
    const Eigen::Isometry3d& map_T_camera = view.graph.PoseOf(pose.frame);
    if (view.IsGiven(pose.frame) ||
        (map_T_last && PoseDistanceM(*map_T_last, map_T_camera) < kSpacingM))
      continue;
    map_T_last = map_T_camera;
    const std::vector<LoopCandidate> candidates = CandidatesByProximity(
        view.database, view.map, pose.frame.trajectory, map_T_camera, {submap}, options);
    if (candidates.empty()) continue;
    RETURN_IF_ERROR(view.Load(pose, loader));
    std::ranges::copy(DetectLoops(view, loader, pose.frame, candidates, options),
                      std::back_inserter(loops));
  }
  return loops;
}

bool AllPosesAreGiven(const GraphView& view) {
  return std::ranges::all_of(view.finished, [&view](SubmapId submap) {
    return std::ranges::all_of(
        view.database.KeyframesIn(submap),
        [&view](const KeyframeEntry& entry) { return view.IsGiven(entry.pose.frame); });
  });
}

}  // namespace voxhub
