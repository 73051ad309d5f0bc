#include "server/backend/loop_closure/loop_verification.h"

namespace voxhub {
namespace {

using Eigen::Isometry3d;

std::optional<VerifiedLoop> VerifyByCamera(const LoopCandidate& candidate, const Submap& submap,
                                           ModelPrediction& view, const BackendOptions& options) {
  const double min_agreement =
      candidate.information ? options.min_inlier_ratio : options.min_inlier_ratio_proximity;
  const auto [alignment, submap_T_camera] =
      AlignFrom({candidate.submap_T_camera, candidate.information}, submap.Volumes(), view);
  const gpu::DenseTerm& term = alignment.term;
  if (alignment.fit() != AlignmentQuality::kGood || alignment.degeneracy.texture_differs() ||
      term.overlap < kMinVerifiedOverlap || term.inliers < min_agreement * term.overlap ||
      (candidate.information &&
       PoseDistanceM(submap_T_camera, candidate.submap_T_camera) > kMaxCandidateShiftM)) {
    return std::nullopt;
  }
  const Matrix6d information = alignment.degeneracy.Information(term, 0).hessian +
                               candidate.information.value_or(Matrix6d::Zero());
  return VerifiedLoop{
      submap_T_camera, information,
      candidate.information || alignment.degeneracy.DegenerateDirections(term).empty()};
}

}  // namespace

Registration AlignFrom(const PosePrior& guess, const std::vector<gpu::PlacedVolume>& model,
                       ModelPrediction& view) {
  constexpr int kMaxViews = 3;
  constexpr double kSettledM = 0.05;
  Registration settled{.local_T_camera = guess.local_T_camera};
  for (int i = 0; i < kMaxViews; ++i) {
    const Isometry3d start = settled.local_T_camera;
    view.Expire();
    view.Update(model, start);
    settled = RegisterToModel(view, start, guess, settled.alignment.term.gain);
    if (settled.alignment.fit() < AlignmentQuality::kWeak ||
        PoseDistanceM(start, settled.local_T_camera) < kSettledM)
      break;
  }
  return settled;
}

Matrix6d InformationOf(const Isometry3d& a_T_b, const Matrix6d& information) {
  const Matrix6d adjoint = Adjoint(a_T_b.inverse());
  return adjoint.transpose() * information * adjoint;
}

std::optional<VerifiedLoop> VerifyCandidate(const LoopCandidate& candidate, const Submap& submap,
                                            KeyframeLoader& loader, const BackendOptions& options) {
  std::optional<VerifiedLoop> best;
  for (const auto& [camera, first_T_camera] : loader.loaded()) {
    LoopCandidate own = candidate;
    own.submap_T_camera = candidate.submap_T_camera * first_T_camera;
    if (own.information)
      own.information = InformationOf(first_T_camera.inverse(), *own.information);
    const auto verified = VerifyByCamera(own, submap, loader.prediction(camera), options);
    if (!verified || (best && !verified->is_complete)) continue;
    const Isometry3d submap_T_first = verified->submap_T_camera * first_T_camera.inverse();
    // A submap is not quite rigid, nor a depth camera free of distortion. The more two views
    // differ, the less of that cancels.
    constexpr double kDoublingM = 2;
    const double growth =
        1 + PoseDistanceM(submap_T_first, candidate.anchor.submap_T_camera) / kDoublingM;
    best = {submap_T_first,
            InflateCovariance(InformationOf(first_T_camera, verified->information),
                              DiagonalCovariance(0.005 * growth, 0.003 * growth)),
            verified->is_complete};
    if (best->is_complete) break;
  }
  return best;
}

std::optional<Isometry3d> Reregister(const Isometry3d& submap_T_camera, const Submap& submap,
                                     ModelPrediction& view) {
  constexpr double kMinAgreement = 0.6;
  constexpr double kMaxShiftM = 0.15;
  const auto [alignment, aligned] = AlignFrom({submap_T_camera}, submap.Volumes(), view);
  const gpu::DenseTerm& term = alignment.term;
  if (alignment.fit() < AlignmentQuality::kWeak || term.overlap < kMinVerifiedOverlap ||
      term.inliers < kMinAgreement * term.overlap ||
      PoseDistanceM(submap_T_camera, aligned) > kMaxShiftM)
    return std::nullopt;
  return aligned;
}

}  // namespace voxhub
