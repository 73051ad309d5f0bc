#include "server/registration/dense_alignment.h"

#include <algorithm>

namespace voxhub {
namespace {

// Less of the image than this cannot fix a pose.
constexpr double kMinOverlap = 0.02;
// Shares of the overlap that agree.
constexpr double kMinAgreement = 0.4;
constexpr double kGoodInlierRatio = 0.7;
// Even a blurred frame has this much in common with the pattern of the model.
constexpr double kMinTextureCorrelation = 0.15;
// A level is done when a step moves the image by less than this many of its pixels.
constexpr double kSettledPixels = 0.1;
// Of the clusters, each followed by more steps if it has changed them.
constexpr int kMaxSegmentations = 2;

int MaxIterations(int level) { return level == 0 ? 2 : level == 1 ? 6 : 12; }

}  // namespace

AlignmentQuality Alignment::fit() const {
  if (!factor) return AlignmentQuality::kNoOverlap;
  if (term.inliers < kMinAgreement * term.overlap) return AlignmentQuality::kContradicted;
  // Any two views of a room agree on the floor and a wall, so the colour has to tell them apart.
  if (term.inliers < kGoodInlierRatio * term.overlap && degeneracy.texture_differs() &&
      degeneracy.texture_correlation() < kMinTextureCorrelation)
    return AlignmentQuality::kContradicted;
  const bool sure = term.inliers >= kGoodInlierRatio * term.overlap && !degeneracy.texture_is_off();
  return sure ? AlignmentQuality::kGood : AlignmentQuality::kWeak;
}

double Alignment::score() const {
  if (fit() < AlignmentQuality::kWeak) return term.inliers - 1;
  // On a plane every start has the same inliers, and the pattern decides.
  return term.inliers * (1 + (1 - degeneracy.normal_spread()) * degeneracy.texture_correlation());
}

Alignment Align(const ModelPrediction& view, FixedLagSmoother& smoother, FactorGraph factors,
                const AlignmentOptions& options) {
  const auto camera = [&] {
    return options.camera.local_T_sensor(smoother.values(), options.frame);
  };
  Alignment result{.term = {.gain = options.gain}};
  PixelWeighting* const weighting = options.weighting;
  if (weighting != nullptr) weighting->Rewind();
  const auto settle = [&](int level) {
    for (int iteration = 0; iteration < MaxIterations(level); ++iteration) {
      const Eigen::Isometry3d local_T_camera = camera();
      result.term = view.Linearize(level, local_T_camera, result.term.gain);
      result.factor.reset();
      if (result.term.overlap < kMinOverlap) return;
      // The more moves, the likelier that some of it was missed, and the more the other sensors
      // say.
      const double weight = weighting != nullptr ? 1 - weighting->moving_share() : 1;
      const NormalEquations6 equations =
          WithSharedError(result.degeneracy.Information(result.term, options.degenerate_share),
                          options.shared_covariance);
      result.factor.emplace(
          options.frame, NormalEquations6{weight * equations.hessian, weight * equations.gradient},
          local_T_camera, options.camera);
      factors.emplace_back(*result.factor);
      smoother.Step(factors);
      factors.pop_back();
      // As seen at one metre.
      const double step = Local(local_T_camera.inverse() * camera()).norm();
      if (step * view.focal_px(level) < kSettledPixels) return;
    }
  };

  // Gradients can be compared only once they lie on each other. Noise may have moved the pose by
  // then along a degenerate direction, and the last level lets the other factors take it back.
  const int segmented_level = std::min(view.level_count() - 1, 1);
  for (int level = view.level_count() - 1; level >= segmented_level; --level) settle(level);
  const gpu::DenseTerm before = result.term;
  for (int round = 0; round < kMaxSegmentations && weighting != nullptr && result.factor; ++round) {
    if (!weighting->Segment(view.AsReferenceView(), camera())) break;
    settle(segmented_level);
  }
  const gpu::DenseTerm after = result.term;
  result.degeneracy =
      Degeneracy(view.CorrelateGradients(segmented_level, camera(), result.term.gain));
  settle(view.finest_level());
  // At a wrong pose much seems to move. So what has only now been found to still counts against it.
  if (before.overlap > after.overlap) {
    result.term.overlap += before.overlap - after.overlap;
    result.term.inliers += std::max(before.inliers - after.inliers, 0.0);
  }
  return result;
}

Registration RegisterToModel(const ModelPrediction& view, const Eigen::Isometry3d& start,
                             const PosePrior& guess, double gain) {
  const Matrix6d vague = PerAxis(0.3, 0.2).cwiseAbs2().cwiseInverse().asDiagonal();
  FixedLagSmoother smoother;
  smoother.values().Set(BodyPose(0), start);
  const HessianFactor prior(0, {guess.information.value_or(vague)}, guess.local_T_camera,
                            Extrinsics());
  Alignment alignment = Align(view, smoother, {prior}, {.gain = gain});
  return {std::move(alignment), smoother.values().pose(BodyPose(0))};
}

}  // namespace voxhub
