#include "server/closing/recognition.h"

#include <algorithm>

#include "server/places/matching.h"
#include "server/tracking/alignment.h"
#include "server/tracking/priors.h"
#include "server/tracking/spectrum.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;

// From farther off, a keyframe and the frame have too little in common at fine voxels.
constexpr double kMaxGapM = 2.5;

Matrix6d Diagonal(double sigma_m, double sigma_rad) {
  return PerAxis(sigma_m, sigma_rad).cwiseAbs2().asDiagonal();
}

struct Settled {
  Alignment alignment;
  Isometry3d submap_T_camera;
};

Settled AlignFrom(const Lead& lead, const Submap& submap, ModelView& view) {
  // Only holds the directions that nothing else does.
  const Matrix6d guess = Inverted(Diagonal(0.3, 0.2));
  constexpr int kMaxViews = 3;
  constexpr double kSettledM = 0.05;
  SlidingWindow window = StartWindow({.local_T_body = {lead.submap_T_camera}}, 0);
  std::vector<Isometry3d>& poses = window.state().local_T_body;
  poses.push_back(lead.submap_T_camera);
  const SlidingWindow::Factors factors = {
      {},
      {CameraFactor({lead.information.value_or(guess)}, lead.submap_T_camera,
                    Isometry3d::Identity())}};
  Alignment alignment;
  for (int i = 0; i < kMaxViews; ++i) {
    const Isometry3d start = poses.back();
    view.Expire();
    view.Update(submap.Volumes(), start);
    alignment = Align(view, window, factors, {Isometry3d::Identity(), alignment.term.gain});
    if (alignment.fit() < Fit::kDoubtful || ViewGapM(start, poses.back()) < kSettledM) break;
  }
  return {alignment, poses.back()};
}

}  // namespace

Features FeaturesOf(const Map& map, FrameId keyframe) {
  absl::StatusOr<std::string> bytes = map.store().ReadFeatures(keyframe);
  if (!bytes.ok() && map.writer().Flush().ok()) bytes = map.store().ReadFeatures(keyframe);
  return DecodeFeatures(bytes.value_or("")).value_or(Features());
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
  // Shares of the image, and of the overlap. Walls and floor agree all along a corridor, so a
  // guess needs nearly all of the rest to agree too.
  constexpr double kMinOverlap = 0.2;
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

}  // namespace voxhub
