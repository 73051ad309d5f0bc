#include "server/backend/loop_closure/loop_verification.h"

#include <algorithm>

#include "proto/status/macros.h"
#include "server/features/matching.h"
#include "server/geometry/eigendecomposition.h"
#include "server/registration/dense_alignment.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;

// Of the image.
constexpr double kMinOverlap = 0.2;

Registration AlignFrom(const LoopCandidate& candidate, const Submap& submap,
                       ModelPrediction& view) {
  constexpr int kMaxViews = 3;
  constexpr double kSettledM = 0.05;
  Registration settled{.local_T_camera = candidate.submap_T_camera};
  for (int i = 0; i < kMaxViews; ++i) {
    const Isometry3d start = settled.local_T_camera;
    view.Expire();
    view.Update(submap.Volumes(), start);
    settled = RegisterToModel(view, start, {candidate.submap_T_camera, candidate.information},
                              settled.alignment.term.gain);
    if (settled.alignment.fit() < AlignmentQuality::kWeak ||
        PoseDistanceM(start, settled.local_T_camera) < kSettledM)
      break;
  }
  return settled;
}

}  // namespace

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

std::vector<LoopCandidate> CandidatesByAppearance(const KeyframeDatabase& database, const Map& map,
                                                  const Features& features,
                                                  const std::set<SubmapId>& skipped,
                                                  const BackendOptions& options) {
  constexpr size_t kMaxFitted = 4;
  std::vector<LoopCandidate> candidates;
  for (const auto& [anchor, has_features] :
       database.FindSimilar(features, skipped, kMaxFitted).entries) {
    const auto submap_of = [](const LoopCandidate& candidate) { return candidate.anchor.submap; };
    if (std::ranges::count(candidates, anchor.submap, submap_of) > 0) continue;
    const std::optional<FeatureFit> fit = FitFeatures(FeaturesOf(map, anchor.frame), features);
    if (!fit || PoseDistanceM(fit->a_T_b, Isometry3d::Identity()) > options.loop_radius_m) continue;
    candidates.push_back({anchor, anchor.submap_T_camera * fit->a_T_b, fit->information});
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
  constexpr size_t kMaxSubmaps = 2;
  std::map<SubmapId, Isometry3d> submaps =
      map.SubmapPoses(Region::Around(map_T_camera.translation(), options.loop_radius_m, component));
  for (const SubmapId id : skipped) submaps.erase(id);
  std::vector<KeyframeDatabase::Neighbour> neighbours =
      database.Around(map_T_camera, submaps, options.loop_radius_m);
  neighbours.resize(std::min(neighbours.size(), kMaxSubmaps));
  std::vector<LoopCandidate> candidates;
  candidates.reserve(neighbours.size() + 1);
  for (const auto& [entry, distance_m] : neighbours) {
    candidates.push_back({entry.pose, submaps[entry.pose.submap].inverse() * map_T_camera});
  }
  // A robot tends to keep to its old way, so the gap may be all drift.
  if (!neighbours.empty() && neighbours.front().distance_m > kReachM) {
    const PoseRecord& anchor = neighbours.front().entry.pose;
    candidates.push_back({anchor, anchor.submap_T_camera});
  }
  return candidates;
}

std::optional<VerifiedLoop> VerifyCandidate(const LoopCandidate& candidate, const Submap& submap,
                                            ModelPrediction& view, const BackendOptions& options) {
  const double min_agreement =
      candidate.information ? options.min_inlier_ratio : options.min_inlier_ratio_proximity;
  // Between where the features and the pixels put the camera.
  constexpr double kMaxDisagreementM = 0.4;
  // A submap is not quite rigid, nor a depth camera free of distortion.
  const Matrix6d flaws = DiagonalCovariance(0.005, 0.003);

  const auto [alignment, submap_T_camera] = AlignFrom(candidate, submap, view);
  const gpu::DenseTerm& term = alignment.term;
  if (alignment.fit() != AlignmentQuality::kGood || alignment.degeneracy.texture_differs() ||
      term.overlap < kMinOverlap || term.inliers < min_agreement * term.overlap ||
      PoseDistanceM(submap_T_camera, candidate.anchor.submap_T_camera) > options.loop_radius_m ||
      (candidate.information &&
       PoseDistanceM(submap_T_camera, candidate.submap_T_camera) > kMaxDisagreementM)) {
    return std::nullopt;
  }
  const Matrix6d information = alignment.degeneracy.Information(term, 0).hessian +
                               candidate.information.value_or(Matrix6d::Zero());
  return VerifiedLoop{
      submap_T_camera, InflateCovariance(information, flaws),
      candidate.information || alignment.degeneracy.DegenerateDirections(term).empty()};
}

std::optional<Isometry3d> Reregister(const Isometry3d& submap_T_camera, const Submap& submap,
                                     ModelPrediction& view) {
  constexpr double kMinAgreement = 0.6;
  constexpr double kMaxShiftM = 0.15;
  const auto [alignment, aligned] = AlignFrom({{}, submap_T_camera}, submap, view);
  const gpu::DenseTerm& term = alignment.term;
  if (alignment.fit() < AlignmentQuality::kWeak || term.overlap < kMinOverlap ||
      term.inliers < kMinAgreement * term.overlap ||
      PoseDistanceM(submap_T_camera, aligned) > kMaxShiftM)
    return std::nullopt;
  return aligned;
}

}  // namespace voxhub
