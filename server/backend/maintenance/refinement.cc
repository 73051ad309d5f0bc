#include "server/backend/maintenance/refinement.h"

#include <algorithm>
#include <utility>

#include "proto/status/macros.h"
#include "server/backend/loop_closure/loop_detection.h"
#include "server/backend/maintenance/rebuilding.h"
#include "server/backend/pose_graph/bundle_adjustment.h"
#include "server/backend/pose_graph/optimizer.h"
#include "server/features/landmarks.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;

// Those that a busy server or a crash left without.
absl::Status ExtractMissingFeatures(Survey& survey) {
  for (const SubmapId submap : survey.finished) {
    for (const auto& [pose, has_features] : survey.database.KeyframesIn(submap)) {
      if (has_features) continue;
      ASSIGN_OR_RETURN(const KeyframeRecord keyframe, survey.map.store().ReadKeyframe(pose.frame));
      RETURN_IF_ERROR(survey.Describe(pose, keyframe).status());
    }
  }
  return absl::OkStatus();
}

// Aligns keyframes of a submap with the submaps around them. Returns the number of loops.
absl::StatusOr<size_t> AlignAgain(Survey& survey, SubmapId submap) {
  constexpr double kSpacingM = 0.8;
  std::optional<Isometry3d> map_T_last;
  size_t loop_count = 0;
  for (const auto& [pose, has_features] : survey.database.KeyframesIn(submap)) {
    const Isometry3d& map_T_camera = survey.graph.PoseOf(pose.frame);
    if (survey.IsGiven(pose.frame) ||
        (map_T_last && PoseDistanceM(*map_T_last, map_T_camera) < kSpacingM))
      continue;
    map_T_last = map_T_camera;
    const std::vector<LoopCandidate> candidates = CandidatesByProximity(
        survey.database, survey.map, pose.frame.trajectory, map_T_camera, {submap});
    if (candidates.empty()) continue;
    RETURN_IF_ERROR(survey.Stage(pose.frame));
    loop_count += AddLoops(survey, pose.frame, candidates).size();
  }
  return loop_count;
}

std::vector<std::vector<graph::Observation>> ObserveLandmarks(const Survey& survey,
                                                              const std::map<NodeId, int>& index) {
  // While they are matched, and then in the solver. Each step may take a part of the budget.
  constexpr size_t kBytesPerFeature = 120;
  constexpr size_t kBytesPerObservation = 1000;
  constexpr size_t kMaxObservations = 1'000'000;
  const size_t memory_bytes = survey.map.resources().cache->budget().memory_bytes / 5;
  const std::map<TrajectoryId, TrajectoryId> components = survey.graph.Components();
  std::map<TrajectoryId, std::vector<KeyframeEntry>> entries;
  for (const SubmapId submap : survey.finished) {
    for (const KeyframeEntry& entry : survey.database.KeyframesIn(submap))
      entries[components.at(entry.pose.frame.trajectory)].push_back(entry);
  }
  std::vector<std::vector<graph::Observation>> landmarks;
  for (const auto& [component, members] : entries) {
    std::vector<Features> features(members.size());
    std::vector<PosedFeatures> keyframes(members.size());
    for (size_t i = 0; i < members.size(); ++i) {
      features[i] = FeaturesOf(survey.map, members[i].pose.frame);
      features[i].resize(
          std::min(features[i].size(), memory_bytes / kBytesPerFeature / members.size()));
      features[i].shrink_to_fit();
      keyframes[i] = {survey.graph.PoseOf(members[i].pose.frame), &features[i]};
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

// Returns the largest move of a keyframe.
double Adjust(Survey& survey) {
  const std::map<NodeId, Isometry3d> before = survey.graph.poses();
  survey.graph.Solve([](graph::PoseGraph<3>& graph, const auto& /*index*/) {
    if (!graph::UpdateIncrementally(graph)) graph::OptimizeLocally(graph);
  });

  survey.graph.Solve([&survey](graph::PoseGraph<3>& graph, const std::map<NodeId, int>& index) {
    const auto origin_count = static_cast<int>(survey.graph.Components().size());
    LruCache& cache = *survey.map.resources().cache;
    cache.MakeRoom(cache.budget().memory_bytes / 2);
    graph::AdjustBundle(graph, ObserveLandmarks(survey, index), origin_count);
  });
  double largest_m = 0;
  for (const auto& [node, pose] : survey.graph.poses()) {
    if (node.kind != NodeId::Kind::kKeyframe) continue;
    largest_m = std::max(largest_m, (pose.translation() - before.at(node).translation()).norm());
  }
  return largest_m;
}

bool AllGiven(const Survey& survey) {
  return std::ranges::all_of(survey.finished, [&survey](SubmapId submap) {
    return std::ranges::all_of(
        survey.database.KeyframesIn(submap),
        [&survey](const KeyframeEntry& entry) { return survey.IsGiven(entry.pose.frame); });
  });
}

}  // namespace

absl::StatusOr<Refinement> Refine(Survey& survey, const std::function<bool()>& cancelled) {
  constexpr int kMaxRounds = 3;
  // A rebuilt submap has only its keyframes to average, so a slight bend is the lesser evil.
  constexpr double kMaxDeformationVoxels = 0.5;
  RETURN_IF_ERROR(survey.map.writer().Flush());
  RETURN_IF_ERROR(ExtractMissingFeatures(survey));
  Refinement refinement;
  if (AllGiven(survey)) return refinement;

  // At first all of them, and then those that were rebuilt.
  std::set<SubmapId> changed = survey.finished;
  while (!changed.empty() && refinement.round_count < kMaxRounds && !cancelled()) {
    size_t loop_count = 0;
    for (const SubmapId submap : std::exchange(changed, {})) {
      if (cancelled()) break;
      ASSIGN_OR_RETURN(const size_t found, AlignAgain(survey, submap));
      loop_count += found;
    }
    if (refinement.round_count > 0 && loop_count == 0) break;  // There is nothing new to go by.
    ++refinement.round_count;
    refinement.largest_move_m = std::max(refinement.largest_move_m, Adjust(survey));
    survey.PublishPoses();
    for (const SubmapId submap : survey.finished) {
      if (DeformationM(survey, submap) >= kMaxDeformationVoxels * survey.map.voxel_size_m())
        changed.insert(submap);
    }
    RETURN_IF_ERROR(Rebuild(survey, changed, cancelled));
    refinement.rebuilt_submap_count += static_cast<int>(changed.size());
  }
  survey.graph.Imprint();
  survey.Publish();
  return refinement;
}

}  // namespace voxhub
