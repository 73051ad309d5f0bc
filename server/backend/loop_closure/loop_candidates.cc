#include "server/backend/loop_closure/loop_candidates.h"

#include <algorithm>
#include <map>

#include "proto/status/macros.h"
#include "server/features/matching.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;

// Two cameras that face each other are far apart in pose, and yet see the same floor and walls.
double SceneDistanceM(const Isometry3d& a, const Isometry3d& b) {
  constexpr double kOtherSideM = 1;
  const Eigen::Vector3d ahead(0, 0, 2);
  return std::min(PoseDistanceM(a, b), (a * ahead - b * ahead).norm() + kOtherSideM);
}

}  // namespace

absl::StatusOr<Features> LoadAndDescribe(KeyframeLoader& loader, const KeyframeRecord& keyframe,
                                         const FrameMotion& motion, const Sensors& sensors) {
  ASSIGN_OR_RETURN(const std::vector<FrameImages> images, loader.Load(keyframe, motion, sensors));
  // The database may keep only the first features, so the cameras take turns.
  std::multimap<size_t, Feature> by_rank;
  for (size_t i = 0; i < images.size(); ++i) {
    const auto& [camera, first_T_camera] = loader.loaded()[i];
    size_t rank = 0;
    for (Feature& feature :
         ExtractFeatures(images[i], loader.model(camera), sensors.CameraAt(camera))) {
      feature.point = first_T_camera.cast<float>() * feature.point;
      by_rank.emplace(rank++, feature);
    }
  }
  Features features;
  for (const auto& [rank, feature] : by_rank) features.push_back(feature);
  return features;
}

Features FeaturesOf(const Map& map, FrameId keyframe) {
  absl::StatusOr<std::string> bytes = map.store().ReadFeatures(keyframe);
  if (!bytes.ok() && map.writer().Flush().ok()) bytes = map.store().ReadFeatures(keyframe);
  return DecodeFeatures(bytes.value_or("")).value_or(Features());
}

absl::Status DescribeAsStored(const Map& map, FrameId keyframe, KeyframeDatabase& database) {
  ASSIGN_OR_RETURN(const std::string bytes, map.store().ReadFeatures(keyframe));
  ASSIGN_OR_RETURN(const Features features, DecodeFeatures(bytes));
  database.Describe(keyframe, features);
  return absl::OkStatus();
}

std::optional<LoopCandidate> CandidateByFeatures(const Map& map, const PoseRecord& anchor,
                                                 const Features& features,
                                                 const BackendOptions& options) {
  if (features.empty()) return std::nullopt;
  const std::optional<FeatureFit> fit = FitFeatures(FeaturesOf(map, anchor.frame), features);
  if (!fit || fit->a_T_b.translation().norm() > options.loop_radius_m) return std::nullopt;
  return LoopCandidate{anchor, anchor.submap_T_camera * fit->a_T_b, fit->information};
}

std::vector<LoopCandidate> CandidatesByAppearance(const KeyframeDatabase& database, const Map& map,
                                                  const Features& features,
                                                  const std::set<SubmapId>& skipped,
                                                  const BackendOptions& options) {
  // The keyframes of the best place would crowd out a second place that looks the same.
  constexpr size_t kMaxSimilar = 40;
  constexpr int kMaxFitsPerSubmap = 2;
  constexpr int kMaxFits = 7;
  std::vector<LoopCandidate> candidates;
  std::map<SubmapId, int> fit_counts;
  int fit_count = 0;
  for (const auto& [anchor, has_features] :
       database.FindSimilar(features, skipped, kMaxSimilar).entries) {
    if (++fit_counts[anchor.submap] > kMaxFitsPerSubmap) continue;
    if (++fit_count > kMaxFits) break;
    if (const auto candidate = CandidateByFeatures(map, anchor, features, options)) {
      candidates.push_back(*candidate);
      fit_counts[anchor.submap] = kMaxFitsPerSubmap;
    }
  }
  return candidates;
}

std::vector<LoopCandidate> CandidatesByProximity(const KeyframeDatabase& database, const Map& map,
                                                 TrajectoryId component,
                                                 const Isometry3d& map_T_camera,
                                                 const std::set<SubmapId>& skipped,
                                                 const BackendOptions& options) {
  // Dense alignment reaches about this far.
  constexpr double kReachM = 0.3;
  std::map<SubmapId, Isometry3d> submaps =
      map.SubmapPoses(Region::Around(map_T_camera.translation(), options.loop_radius_m, component));
  for (const SubmapId id : skipped) submaps.erase(id);
  std::vector<LoopCandidate> candidates;
  for (const auto& [entry, distance_m] :
       database.Around(map_T_camera, submaps, options.loop_radius_m, SceneDistanceM))
    candidates.push_back({entry.pose, submaps[entry.pose.submap].inverse() * map_T_camera});
  if (candidates.empty()) return candidates;
  // A robot tends to keep to its old way, so the gap may be all drift.
  const PoseRecord anchor = candidates.front().anchor;
  const double gap_m = PoseDistanceM(anchor.submap_T_camera, candidates.front().submap_T_camera);
  if (gap_m > kReachM && gap_m < options.loop_radius_m)
    candidates.push_back({anchor, anchor.submap_T_camera});
  return candidates;
}

}  // namespace voxhub
