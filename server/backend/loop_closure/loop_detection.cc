#include "server/backend/loop_closure/loop_detection.h"

#include <algorithm>
#include <set>

#include "server/backend/pose_graph/optimizer.h"

namespace voxhub {
namespace {

std::vector<Lead> LeadsFor(const Survey& survey, const Survey::Rover& rover, FrameId keyframe,
                           const Features& features) {
  std::vector<Lead> leads = LeadsByLook(survey.atlas, survey.map, features, rover.tracked);
  const auto guess = [&](TrajectoryId component, const Eigen::Isometry3d& map_T_camera) {
    for (const Lead& lead :
         LeadsByPose(survey.atlas, survey.map, component, map_T_camera, rover.tracked))
      leads.push_back(lead);
  };
  const Eigen::Isometry3d& map_T_camera = survey.graph.PoseOf(keyframe);
  if (rover.hope) guess(rover.hope->component, rover.hope->map_T_own * rover.own_T_last);
  guess(rover.standing.component, map_T_camera);
  // With nothing to look at, all that can be tried is that the robot began where the map did.
  if (features.empty()) {
    const TrajectoryId first = survey.map.FirstComponent();
    if (first != rover.standing.component) guess(first, map_T_camera);
  }
  return leads;
}

}  // namespace

std::vector<LinkId> AddLoops(Survey& survey, FrameId keyframe, const std::vector<Lead>& leads) {
  constexpr int kMaxTries = 4;
  constexpr size_t kMaxLoops = 2;
  const auto component_of = [&survey](FrameId frame) {
    return survey.map.StandingOf(frame.trajectory).component;
  };
  std::vector<LinkId> loops;
  std::set<SubmapId> linked;
  int tries = 0;
  for (const Lead& lead : leads) {
    if (linked.contains(lead.anchor.submap)) continue;
    if (++tries > kMaxTries || loops.size() == kMaxLoops) break;
    const absl::StatusOr<PlacedSubmap> submap =
        survey.map.LoadSubmap(survey.stage.device(), lead.anchor.submap);
    if (!submap.ok()) continue;
    const std::optional<Proof> proof = Prove(lead, *submap->grids, survey.stage.view());
    if (!proof) continue;
    // One that leaves a direction free may correct a pose, but not find one.
    const Eigen::Isometry3d expected =
        submap->map_T_submap.inverse() * survey.graph.PoseOf(keyframe);
    constexpr double kMaxPartialM = 0.3;
    if (!proof->is_complete && (component_of(lead.anchor.frame) != component_of(keyframe) ||
                                ViewGapM(expected, proof->submap_T_camera) > kMaxPartialM))
      continue;
    const LinkRecord loop{{LinkKind::kLoop, NodeId::Of(lead.anchor.frame), NodeId::Of(keyframe)},
                          lead.anchor.submap_T_camera.inverse() * proof->submap_T_camera,
                          proof->information,
                          Trust::kDoubted};
    survey.graph.Put(loop);
    loops.push_back(loop.id);
    linked.insert(lead.anchor.submap);
  }
  return loops;
}

bool CloseLoops(Survey& survey, Survey::Rover& rover, FrameId keyframe, const Features& features) {
  // Loops that are nearer together than this add cost, and little else.
  constexpr double kSpacingM = 0.4;
  if (rover.own_T_closure && ViewGapM(*rover.own_T_closure, rover.own_T_last) < kSpacingM)
    return false;
  const std::vector<LinkId> loops =
      AddLoops(survey, keyframe, LeadsFor(survey, rover, keyframe, features));
  rover.hope.reset();
  if (loops.empty()) return false;

  bool moved = false;
  survey.graph.Solve([&moved](graph::PoseGraph<3>& graph, const auto& /*index*/) {
    moved = graph::Reconsider(graph);
  });
  const LinkRecord& loop = survey.graph.links().at(loops.front());
  const TrajectoryId component = survey.map.StandingOf(TrajectoryId{loop.id.from.owner}).component;
  // Loops that move nothing may still join two components.
  const bool joins = std::ranges::any_of(survey.graph.Components(), [&survey](const auto& entry) {
    return survey.map.StandingOf(entry.first).component != entry.second;
  });
  if (!moved && !joins) survey.Publish();
  if (loop.in_force()) {
    rover.own_T_closure = rover.own_T_last;
  } else {
    rover.hope = {component, survey.graph.poses().at(loop.id.from) * loop.from_T_to *
                                 rover.own_T_last.inverse()};
  }
  return moved || joins;
}

}  // namespace voxhub
