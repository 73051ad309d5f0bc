#include "server/registration/dense_alignment.h"

#include <algorithm>

#include "server/estimation/priors.h"

namespace voxhub {
namespace {

// Less of the image than this cannot fix a pose.
constexpr double kMinOverlap = 0.02;
// Shares of the overlap that agree.
constexpr double kMinAgreement = 0.4;
constexpr double kSureAgreement = 0.7;
// Even a blurred frame has this much in common with the pattern of the model.
constexpr double kMinPatternMatch = 0.15;
// A level is done when a step moves the image by less than this many of its pixels.
constexpr double kSettledPixels = 0.1;
// Of the clusters, each followed by more steps if it has changed them.
constexpr int kMaxJudgements = 2;

int MaxIterations(int level) { return level == 0 ? 2 : level == 1 ? 6 : 12; }

}  // namespace

Fit Alignment::fit() const {
  if (!factor) return Fit::kNoOverlap;
  if (term.inliers < kMinAgreement * term.overlap) return Fit::kContradicted;
  // Any two views of a room agree on the floor and a wall, so the colour has to tell them apart.
  if (term.inliers < kSureAgreement * term.overlap && observability.pattern_differs() &&
      observability.pattern_match() < kMinPatternMatch)
    return Fit::kContradicted;
  const bool sure =
      term.inliers >= kSureAgreement * term.overlap && !observability.pattern_is_off();
  return sure ? Fit::kSure : Fit::kDoubtful;
}

double Alignment::score() const {
  if (fit() < Fit::kDoubtful) return term.inliers - 1;
  // On a plane every start has the same inliers, and the pattern decides.
  return term.inliers * (1 + (1 - observability.relief()) * observability.pattern_match());
}

Alignment Align(const ModelView& view, SlidingWindow& window, SlidingWindow::Factors factors,
                const AlignmentOptions& options) {
  const auto camera = [&] { return options.camera.local_T_it(window.state()); };
  Factor& pixels = factors.back().emplace_back();
  Alignment result{.term = {.gain = options.gain}};
  Segmenter* const segmenter = options.segmenter;
  if (segmenter != nullptr) segmenter->Rewind();
  const auto settle = [&](int level) {
    for (int iteration = 0; iteration < MaxIterations(level); ++iteration) {
      const Eigen::Isometry3d local_T_camera = camera();
      result.term = view.Linearize(level, local_T_camera, result.term.gain);
      result.factor.reset();
      if (result.term.overlap < kMinOverlap) return;
      // The more moves, the likelier that some of it was missed, and the more the other sensors
      // say.
      const double trust = segmenter != nullptr ? 1 - segmenter->moving_share() : 1;
      const Quadratic believed = result.observability.Believed(result.term, options.doubted_share);
      pixels = result.factor.emplace(Quadratic{trust * believed.hessian, trust * believed.gradient},
                                     local_T_camera, options.camera);
      window.Step(factors);
      // As seen at one metre.
      const double step = ToMotion(local_T_camera.inverse() * camera()).norm();
      if (step * view.focal_px(level) < kSettledPixels) return;
    }
  };

  // Slopes can be compared only once they lie on each other. Noise may have moved the pose by then
  // along a free direction, and the last level lets the other factors take it back.
  const int judged_level = std::min(view.level_count() - 1, 1);
  for (int level = view.level_count() - 1; level >= judged_level; --level) settle(level);
  const gpu::DenseTerm unjudged = result.term;
  for (int round = 0; round < kMaxJudgements && segmenter != nullptr && result.factor; ++round) {
    if (!segmenter->Judge(view.AsWitness(), camera())) break;
    settle(judged_level);
  }
  const gpu::DenseTerm judged = result.term;
  result.observability =
      Observability(view.CompareSlopes(judged_level, camera(), result.term.gain));
  settle(view.finest_level());
  // At a wrong pose much seems to move. So what has only now been found to still counts against it.
  if (unjudged.overlap > judged.overlap) {
    result.term.overlap += unjudged.overlap - judged.overlap;
    result.term.inliers += std::max(unjudged.inliers - judged.inliers, 0.0);
  }
  return result;
}

Settled AlignAlone(const ModelView& view, const Eigen::Isometry3d& start, const Guess& guess,
                   double gain) {
  const Matrix6d vague = PerAxis(0.3, 0.2).cwiseAbs2().cwiseInverse().asDiagonal();
  SlidingWindow window = StartWindow({.local_T_body = {guess.local_T_camera}}, 0);
  window.state().local_T_body.push_back(start);
  Alignment alignment = Align(
      view, window,
      {{}, {CameraFactor({guess.information.value_or(vague)}, guess.local_T_camera, Mount())}},
      {.gain = gain});
  return {std::move(alignment), window.state().local_T_body.back()};
}

}  // namespace voxhub
