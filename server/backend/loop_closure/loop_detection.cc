#include "server/backend/loop_closure/loop_detection.h"

#include <algorithm>
#include <set>

#include "server/backend/pose_graph/optimizer.h"

namespace voxhub {
namespace {

std::vector<LoopCandidate> CandidatesFor(const Survey& survey, const Survey::TrajectoryState& state,
                                         FrameId keyframe, const Features& features) {
  std::vector<LoopCandidate> candidates =
      CandidatesByAppearance(survey.database, survey.map, features, state.tracked);
  const auto guess = [&](TrajectoryId component, const Eigen::Isometry3d& map_T_camera) {
    for (const LoopCandidate& candidate :
         CandidatesByProximity(survey.database, survey.map, component, map_T_camera, state.tracked))
      candidates.push_back(candidate);
  };
  const Eigen::Isometry3d& map_T_camera = survey.graph.PoseOf(keyframe);
  if (state.pending_correction)
    guess(state.pending_correction->component,
          state.pending_correction->map_T_trajectory * state.trajectory_T_last);
  guess(state.correction.component, map_T_camera);
  // With nothing to look at, all that can be tried is that the robot began where the map did.
  if (features.empty()) {
    const TrajectoryId first = survey.map.FirstComponent();
    if (first != state.correction.component) guess(first, map_T_camera);
  }
  return candidates;
}

}  // namespace

std::vector<ConstraintId> AddLoops(Survey& survey, FrameId keyframe,
                                   const std::vector<LoopCandidate>& candidates) {
  constexpr int kMaxTries = 4;
  constexpr size_t kMaxLoops = 2;
  const auto component_of = [&survey](FrameId frame) {
    return survey.map.CorrectionOf(frame.trajectory).component;
  };
  std::vector<ConstraintId> loops;
  std::set<SubmapId> constrained;
  int tries = 0;
  for (const LoopCandidate& candidate : candidates) {
    if (constrained.contains(candidate.anchor.submap)) continue;
    if (++tries > kMaxTries || loops.size() == kMaxLoops) break;
    const absl::StatusOr<PlacedSubmap> submap =
        survey.map.LoadSubmap(survey.loader.device(), candidate.anchor.submap);
    if (!submap.ok()) continue;
    const std::optional<VerifiedLoop> verified =
        VerifyCandidate(candidate, *submap->grids, survey.loader.view());
    if (!verified) continue;
    // One that leaves a direction free may correct a pose, but not find one.
    const Eigen::Isometry3d expected =
        submap->map_T_submap.inverse() * survey.graph.PoseOf(keyframe);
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
    survey.graph.Put(loop);
    loops.push_back(loop.id);
    constrained.insert(candidate.anchor.submap);
  }
  return loops;
}

bool CloseLoops(Survey& survey, Survey::TrajectoryState& state, FrameId keyframe,
                const Features& features) {
  // Loops that are nearer together than this add cost, and little else.
  constexpr double kSpacingM = 0.4;
  if (state.trajectory_T_closure &&
      PoseDistanceM(*state.trajectory_T_closure, state.trajectory_T_last) < kSpacingM)
    return false;
  const std::vector<ConstraintId> loops =
      AddLoops(survey, keyframe, CandidatesFor(survey, state, keyframe, features));
  state.pending_correction.reset();
  if (loops.empty()) return false;

  bool moved = false;
  survey.graph.Solve([&moved](graph::PoseGraph<3>& graph, const auto& /*index*/) {
    moved = graph::UpdateIncrementally(graph);
  });
  const ConstraintRecord& loop = survey.graph.constraints().at(loops.front());
  const TrajectoryId component =
      survey.map.CorrectionOf(TrajectoryId{loop.id.from.owner}).component;
  // Loops that move nothing may still join two components.
  const bool joins = std::ranges::any_of(survey.graph.Components(), [&survey](const auto& entry) {
    return survey.map.CorrectionOf(entry.first).component != entry.second;
  });
  if (!moved && !joins) survey.Publish();
  if (loop.is_active()) {
    state.trajectory_T_closure = state.trajectory_T_last;
  } else {
    state.pending_correction = {component, survey.graph.poses().at(loop.id.from) * loop.from_T_to *
                                               state.trajectory_T_last.inverse()};
  }
  return moved || joins;
}

}  // namespace voxhub
