#include "server/backend/maintenance/refinement.h"

#include <algorithm>
#include <utility>

#include "proto/status/macros.h"
#include "server/backend/loop_closure/loop_detection.h"
#include "server/backend/pose_graph/bundle_adjustment.h"
#include "server/features/landmarks.h"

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
    RETURN_IF_ERROR(view.Load(pose.frame, loader));
    std::ranges::copy(DetectLoops(view, loader, pose.frame, candidates, options),
                      std::back_inserter(loops));
  }
  return loops;
}

std::vector<std::vector<graph::Observation>> ObserveLandmarks(const GraphView& view,
                                                              const std::map<NodeId, int>& index) {
  // While they are matched, and then in the solver. Each step may take a part of the budget.
  constexpr size_t kBytesPerFeature = 120;
  constexpr size_t kBytesPerObservation = 1000;
  constexpr size_t kMaxObservations = 1'000'000;
  const size_t memory_bytes = view.map.resources().cache->budget().memory_bytes / 5;
  const std::map<TrajectoryId, TrajectoryId> components = view.graph.Components();
  std::map<TrajectoryId, std::vector<KeyframeEntry>> entries;
  for (const SubmapId submap : view.finished) {
    for (const KeyframeEntry& entry : view.database.KeyframesIn(submap))
      entries[components.at(entry.pose.frame.trajectory)].push_back(entry);
  }
  std::vector<std::vector<graph::Observation>> landmarks;
  for (const auto& [component, members] : entries) {
    std::vector<Features> features(members.size());
    std::vector<PosedFeatures> keyframes(members.size());
    for (size_t i = 0; i < members.size(); ++i) {
      features[i] = FeaturesOf(view.map, members[i].pose.frame);
      features[i].resize(
          std::min(features[i].size(), memory_bytes / kBytesPerFeature / members.size()));
      features[i].shrink_to_fit();
      keyframes[i] = {view.graph.PoseOf(members[i].pose.frame), &features[i]};
    }
    for (const Landmark& landmark : FindLandmarks(
             keyframes, std::min(kMaxObservations, memory_bytes / kBytesPerObservation))) {
      std::vector<graph::Observation>& in_graph = landmarks.emplace_back();
      for (const auto [keyframe, feature] : landmark.observations) {
        const Eigen::Vector3d point = feature->point.cast<double>();
        const NodeId node = NodeId::Of(members[keyframe].pose.frame);
        in_graph.push_back({index.at(node), static_cast<int>(node.owner), point,
                            feature->across_sigma_m / point.z()});
      }
    }
  }
  return landmarks;
}

bool AllPosesAreGiven(const GraphView& view) {
  return std::ranges::all_of(view.finished, [&view](SubmapId submap) {
    return std::ranges::all_of(
        view.database.KeyframesIn(submap),
        [&view](const KeyframeEntry& entry) { return view.IsGiven(entry.pose.frame); });
  });
}

}  // namespace voxhub
