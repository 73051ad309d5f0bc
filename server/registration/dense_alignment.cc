#include "server/registration/dense_alignment.h"

#include <algorithm>
#include <utility>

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

class CoarseToFine {
 public:
  CoarseToFine(const ModelPrediction& view, FixedLagSmoother& smoother, FactorGraph factors,
               const AlignmentOptions& options)
      : view_(view),
        smoother_(smoother),
        factors_(std::move(factors)),
        options_(options),
        result_{.term = {.gain = options.gain}} {}

  Alignment Run() && {
    PixelWeighting* const weighting = options_.weighting;
    if (weighting != nullptr) weighting->Rewind();
    const int segmented_level = std::min(view_.level_count() - 1, 1);
    IterateOnDevice(view_.level_count() - 1, segmented_level);
    const gpu::DenseTerm before = result_.term;
    for (int round = 0; round < kMaxSegmentations && weighting != nullptr && result_.factor;
         ++round) {
      if (!weighting->Segment(view_.AsReferenceView(), camera())) break;
      IterateOnDevice(segmented_level, segmented_level);
    }
    const gpu::DenseTerm after = result_.term;
    IterateFinest(segmented_level);
    // At a wrong pose much seems to move. So what has only now been found to still counts against
    // it.
    if (before.overlap > after.overlap) {
      result_.term.overlap += before.overlap - after.overlap;
      result_.term.inliers += std::max(before.inliers - after.inliers, 0.0);
    }
    return std::move(result_);
  }

 private:
  Eigen::Isometry3d camera() const {
    return options_.camera.local_T_sensor(smoother_.values(), options_.frame);
  }
  // The more moves, the likelier that some of it was missed, and the more the other sensors say.
  double weight() const {
    return options_.weighting != nullptr ? 1 - options_.weighting->moving_share() : 1;
  }
  // Returns how far the image of a thing at one metre has moved since a pose.
  double PixelsFrom(const Eigen::Isometry3d& local_T_camera, int level) const {
    return Local(local_T_camera.inverse() * camera()).norm() * view_.focal_px(level);
  }

  // Returns whether the term has enough overlap to give a factor.
  bool SetTerm(const gpu::DenseTerm& term, const Eigen::Isometry3d& local_T_camera) {
    result_.term = term;
    result_.factor.reset();
    if (term.overlap < kMinOverlap) return false;
    const NormalEquations6 equations =
        WithSharedError(result_.degeneracy.Information(term, options_.degenerate_share),
                        options_.shared_covariance);
    result_.factor.emplace(
        options_.frame,
        NormalEquations6{weight() * equations.hessian, weight() * equations.gradient},
        local_T_camera, options_.camera);
    return true;
  }

  void StepWith(const HessianFactor& pixels) {
    factors_.emplace_back(pixels);
    smoother_.Step(factors_);
    factors_.pop_back();
  }

  void IterateOnDevice(int coarsest, int finest) {
    const PoseExpression start = options_.camera.InLocal(smoother_.values(), options_.frame);
    const auto [mean, covariance] = smoother_.Preview(factors_, 6, start.jacobian);
    gpu::IterationProblem problem{view_.view_T_local() * start.pose,
                                  {mean, covariance},
                                  options_.shared_covariance,
                                  weight(),
                                  kMinOverlap};
    for (int level = coarsest; level >= finest; --level) {
      auto& added = problem.levels.emplace_back(view_.LevelToIterate(level, result_.term.gain));
      added.max_iterations = MaxIterations(level);
      added.settled_step = kSettledPixels / view_.focal_px(level);
    }
    const gpu::IterationResult iterated =
        view_.Iterate(problem, /*fetches_view=*/options_.weighting != nullptr);
    const Eigen::Isometry3d local_T_view = view_.view_T_local().inverse();
    if (!SetTerm(iterated.term, local_T_view * iterated.view_T_linearized)) return;

    // The smoother follows. Over a long way, or with a nonlinear factor, one step falls short.
    constexpr int kMaxSteps = 3;
    const Eigen::Isometry3d reached = local_T_view * iterated.view_T_camera;
    for (int step = 0; step < kMaxSteps; ++step) {
      StepWith(*result_.factor);
      if (PixelsFrom(reached, finest) < kSettledPixels / 4) return;
    }
  }

  // Gradients can be compared only once they lie on each other. Noise may have moved the pose by
  // then along a degenerate direction, and this level lets the other factors take it back.
  void IterateFinest(int gradient_level) {
    const int level = view_.finest_level();
    auto [term, gradients] =
        view_.LinearizeAndCorrelate(gradient_level, camera(), result_.term.gain);
    result_.degeneracy = Degeneracy(gradients);
    for (int iteration = 0; iteration < MaxIterations(level); ++iteration) {
      const Eigen::Isometry3d local_T_camera = camera();
      if (iteration > 0) term = view_.Linearize(level, local_T_camera, term.gain);
      if (!SetTerm(term, local_T_camera)) return;
      StepWith(*result_.factor);
      if (PixelsFrom(local_T_camera, level) < kSettledPixels) return;
    }
  }

  const ModelPrediction& view_;
  FixedLagSmoother& smoother_;
  FactorGraph factors_;
  const AlignmentOptions& options_;
  Alignment result_;
};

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
  return CoarseToFine(view, smoother, std::move(factors), options).Run();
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
