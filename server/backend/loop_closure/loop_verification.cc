#include "server/backend/loop_closure/loop_verification.h"

#include <algorithm>

#include "proto/status/macros.h"
#include "server/features/matching.h"
#include "server/geometry/eigendecomposition.h"
#include "server/registration/dense_alignment.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;

// From farther off, a keyframe and the frame have too little in common at fine voxels.
constexpr double kMaxGapM = 2.5;
// Of the image.
constexpr double kMinOverlap = 0.2;

Matrix6d Diagonal(double sigma_m, double sigma_rad) {
  return PerAxis(sigma_m, sigma_rad).cwiseAbs2().asDiagonal();
}

Settled AlignFrom(const Lead& lead, const Submap& submap, ModelView& view) {
  constexpr int kMaxViews = 3;
  constexpr double kSettledM = 0.05;
  Settled settled{.local_T_camera = lead.submap_T_camera};
  for (int i = 0; i < kMaxViews; ++i) {
    const Isometry3d start = settled.local_T_camera;
    view.Expire();
    view.Update(submap.Volumes(), start);
    settled = AlignAlone(view, start, {lead.submap_T_camera, lead.information},
                         settled.alignment.term.gain);
    if (settled.alignment.fit() < Fit::kDoubtful ||
        ViewGapM(start, settled.local_T_camera) < kSettledM)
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

absl::Status DescribeAsStored(const Map& map, FrameId keyframe, Atlas& atlas) {
  ASSIGN_OR_RETURN(const std::string bytes, map.store().ReadFeatures(keyframe));
  ASSIGN_OR_RETURN(const Features features, DecodeFeatures(bytes));
  atlas.Describe(keyframe, features);
  return absl::OkStatus();
}

std::vector<Lead> LeadsByLook(const Atlas& atlas, const Map& map, const Features& features,
                              const std::set<SubmapId>& skipped) {
  constexpr size_t kMaxFitted = 4;
  std::vector<Lead> leads;
  for (const auto& [anchor, described] : atlas.LookingLike(features, skipped, kMaxFitted).places) {
    const auto submap_of = [](const Lead& lead) { return lead.anchor.submap; };
    if (std::ranges::count(leads, anchor.submap, submap_of) > 0) continue;
    const std::optional<FeatureFit> fit = FitFeatures(FeaturesOf(map, anchor.frame), features);
    if (!fit || ViewGapM(fit->a_T_b, Isometry3d::Identity()) > kMaxGapM) continue;
    leads.push_back({anchor, anchor.submap_T_camera * fit->a_T_b, fit->information});
  }
  return leads;
}

std::vector<Lead> LeadsByPose(const Atlas& atlas, const Map& map, TrajectoryId component,
                              const Isometry3d& map_T_camera, const std::set<SubmapId>& skipped) {
  // Dense alignment reaches about this far.
  constexpr double kReachM = 0.3;
  constexpr size_t kMaxSubmaps = 2;
  std::map<SubmapId, Isometry3d> submaps =
      map.SubmapPoses(Region::Around(map_T_camera.translation(), kMaxGapM, component));
  for (const SubmapId id : skipped) submaps.erase(id);
  std::vector<Atlas::Neighbour> neighbours = atlas.Around(map_T_camera, submaps, kMaxGapM);
  neighbours.resize(std::min(neighbours.size(), kMaxSubmaps));
  std::vector<Lead> leads;
  leads.reserve(neighbours.size() + 1);
  for (const auto& [place, gap_m] : neighbours) {
    leads.push_back({place.pose, submaps[place.pose.submap].inverse() * map_T_camera});
  }
  // A robot tends to keep to its old way, so the gap may be all drift.
  if (!neighbours.empty() && neighbours.front().gap_m > kReachM) {
    const PoseRecord& anchor = neighbours.front().place.pose;
    leads.push_back({anchor, anchor.submap_T_camera});
  }
  return leads;
}

std::optional<Proof> Prove(const Lead& lead, const Submap& submap, ModelView& view) {
  // Of the overlap. Walls and floor agree all along a corridor, so a guess needs nearly all of the
  // rest to agree too.
  const double min_agreement = lead.information ? 0.75 : 0.9;
  // Between where the features and the pixels put the camera.
  constexpr double kMaxDissentM = 0.4;
  // A submap is not quite rigid, nor a depth camera free of distortion.
  const Matrix6d flaws = Diagonal(0.005, 0.003);

  const auto [alignment, submap_T_camera] = AlignFrom(lead, submap, view);
  const gpu::DenseTerm& term = alignment.term;
  if (alignment.fit() != Fit::kSure || alignment.observability.pattern_differs() ||
      term.overlap < kMinOverlap || term.inliers < min_agreement * term.overlap ||
      ViewGapM(submap_T_camera, lead.anchor.submap_T_camera) > kMaxGapM ||
      (lead.information && ViewGapM(submap_T_camera, lead.submap_T_camera) > kMaxDissentM)) {
    return std::nullopt;
  }
  const Matrix6d information = alignment.observability.Believed(term, 0).hessian +
                               lead.information.value_or(Matrix6d::Zero());
  return Proof{submap_T_camera, Blurred(information, flaws),
               lead.information || alignment.observability.FreeDirections(term).empty()};
}

std::optional<Isometry3d> Snap(const Isometry3d& submap_T_camera, const Submap& submap,
                               ModelView& view) {
  constexpr double kMinAgreement = 0.6;
  constexpr double kMaxShiftM = 0.15;
  const auto [alignment, aligned] = AlignFrom({{}, submap_T_camera}, submap, view);
  const gpu::DenseTerm& term = alignment.term;
  if (alignment.fit() < Fit::kDoubtful || term.overlap < kMinOverlap ||
      term.inliers < kMinAgreement * term.overlap ||
      ViewGapM(submap_T_camera, aligned) > kMaxShiftM)
    return std::nullopt;
  return aligned;
}

}  // namespace voxhub
