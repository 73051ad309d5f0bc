#include "server/backend/loop_closure/loop_detection.h"

#include <algorithm>
#include <set>

namespace voxhub {
std::vector<ConstraintRecord> DetectLoops(const GraphView& view, KeyframeLoader& loader,
                                          FrameId keyframe,
                                          const std::vector<LoopCandidate>& candidates,
                                          const BackendOptions& options) {
  constexpr int kMaxTries = 4;
  constexpr size_t kMaxLoops = 2;
  const auto component_of = [&view](FrameId frame) {
    return view.map.CorrectionOf(frame.trajectory).component;
  };
  std::vector<ConstraintRecord> loops;
  std::set<SubmapId> constrained;
  int tries = 0;
  for (const LoopCandidate& candidate : candidates) {
    if (constrained.contains(candidate.anchor.submap)) continue;
    if (++tries > kMaxTries || loops.size() == kMaxLoops) break;
    const absl::StatusOr<PlacedSubmap> submap =
        view.map.LoadSubmap(loader.device(), candidate.anchor.submap);
    if (!submap.ok()) continue;
    const std::optional<VerifiedLoop> verified =
        VerifyCandidate(candidate, *submap->grids, loader.prediction(), options);
    if (!verified) continue;
    // One that leaves a direction free may correct a pose, but not find one.
    const Eigen::Isometry3d expected = submap->map_T_submap.inverse() * view.graph.PoseOf(keyframe);
    constexpr double kMaxPartialM = 0.3;
    if (!verified->is_complete &&
        (component_of(candidate.anchor.frame) != component_of(keyframe) ||
         PoseDistanceM(expected, verified->submap_T_camera) > kMaxPartialM))
      continue;
    const ConstraintRecord loop{
        {ConstraintKind::kLoop, NodeId::Of(candidate.anchor.frame), NodeId::Of(keyframe)},
        candidate.anchor.submap_T_camera.inverse() * verified->submap_T_camera,
        verified->information,
        ConstraintStatus::kPending};
    loops.push_back(loop);
    constrained.insert(candidate.anchor.submap);
  }
  return loops;
}

}  // namespace voxhub
