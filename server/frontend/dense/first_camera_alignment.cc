#include "server/frontend/dense/first_camera_alignment.h"

#include <cmath>

namespace voxhub {
namespace {

using enum TrackingReason;

class CandidateSearch {
 public:
  CandidateSearch(SlidingWindow& window, ModelPrediction& prediction, const PreparedFrame& frame,
                  const FactorGraph& factors, double gain)
      : window_(window),
        prediction_(prediction),
        frame_(frame),
        search_(*frame.cameras.front().search),
        factors_(factors),
        options_{window.newest().index,
                 window.rig().body_T_camera(),
                 gain,
                 window.motion().measured || frame.cameras.front().images.color.empty()
                     ? 0
                     : kUnaidedDegenerateShare,
                 frame.cameras.front().weighting,
                 frame.cameras.front().shared_covariance},
        predicted_(window.values()),
        is_vague_(window.IsPredictionVague()) {}

  PoseCandidate Run() {
    const Eigen::Isometry3d expected = window_.local_T_camera();
    prediction_.Update(frame_.volumes, expected);
    best_ = Evaluate(window_.smoother(), factors_, kAligned);
    if (IsSure(best_)) return Polished();

    const bool may_search = !window_.rig().base_is_fixed();
    const double reach_m = window_.motion().measured ? kMaxOdometryErrorM : INFINITY;
    if (may_search) TryAll(search_.ByFeatures(expected, reach_m), kMatchedFeatures);
    if (!IsSure(best_)) {
      // The model prediction may have been out of date, or the camera has stopped or turned back.
      const bool aided = window_.motion().measured || window_.motion().rotation;
      const FrameIndex from = options_.frame - (aided ? 0 : 1);
      Try({predicted_.pose(BodyPose(from)) * window_.rig().body_T_camera()}, kAligned);
    }
    if (!IsSure(best_) && may_search && !window_.motion().measured)
      TryAll(search_.ByShape(expected), kMatchedShape);
    Polished();
    return Judged();
  }

 private:
  // Without odometry, a colour gradient that may be noise is still better than constant velocity.
  static constexpr double kUnaidedDegenerateShare = 0.1;

  // A place that is farther may merely look the same. So one frame does not overrule odometry by
  // more, and that is left to loop closure, which asks for several views.
  static constexpr double kMaxOdometryErrorM = 1.2;

  // A fit must explain this share of what could fix the pose. It needs more if the prediction is
  // vague, and more again if the corners or the inliers speak against it too.
  static constexpr double kMinShare = 0.4;
  static constexpr double kMinVagueShare = 0.6;
  static constexpr double kMinRefutedShare = 0.8;
  // With this share and its corners, a fit is not bettered from another start.
  static constexpr double kSureShare = 0.7;

  PoseCandidate Evaluate(FixedLagSmoother& smoother, FactorGraph factors, TrackingReason reason) {
    PoseCandidate candidate{Align(prediction_, smoother, std::move(factors), options_), {}, reason};
    const Alignment& alignment = candidate.alignment;
    if (alignment.fit() < AlignmentQuality::kWeak) return candidate;
    const Eigen::Isometry3d pose =
        options_.camera.local_T_sensor(smoother.values(), options_.frame);
    candidate.evidence =
        search_.Test(pose, alignment.degeneracy.DegenerateDirections(alignment.term));
    fits_.emplace_back(pose, ScoreOf(candidate));
    return candidate;
  }

  // Alignment may have stopped short along a weak direction, or had images that were corrected for
  // the wrong velocity, and have taken what it missed for moving. It then starts again from where
  // the keyframes put the frame.
  PoseCandidate Polished() {
    constexpr double kMaxGapM = 0.05;
    // The new result is kept unless it scores far worse.
    constexpr double kAdvantage = 2;
    const std::optional<PosePrior> located = best_.evidence.located;
    if (!located) return best_;
    const bool is_far = PoseDistanceM(located->local_T_camera, window_.local_T_camera()) > kMaxGapM;
    if (search_.CorrectImages(window_.local_T_camera()) || is_far)
      Try(*located, best_.reason, kAdvantage, /*renders=*/is_far || best_.reason != kAligned);
    return best_;
  }

  void TryAll(const std::vector<PosePrior>& guesses, TrackingReason reason) {
    for (const PosePrior& guess : guesses) {
      Try(guess, reason);
      if (IsSure(best_)) return;
    }
  }

  void Try(const PosePrior& guess, TrackingReason reason, double advantage = 1,
           bool renders = true) {
    FactorGraph factors = factors_;
    if (guess.information)
      factors.emplace_back(HessianFactor(options_.frame, {*guess.information}, guess.local_T_camera,
                                         options_.camera));
    FixedLagSmoother trial = window_.smoother();
    trial.values() = predicted_;
    trial.values().Set(BodyPose(options_.frame),
                       guess.local_T_camera * window_.rig().body_T_camera().inverse());
    if (renders || fits_.size() > 1) prediction_.Expire();
    prediction_.Update(frame_.volumes, guess.local_T_camera);
    PoseCandidate candidate = Evaluate(trial, std::move(factors), reason);
    if (advantage * ScoreOf(candidate) <= ScoreOf(best_)) return;
    best_ = std::move(candidate);
    window_.smoother() = std::move(trial);
  }

  static double ScoreOf(const PoseCandidate& candidate) {
    const auto& [is_confirmed, is_refuted, explained_share, degenerate, located] =
        candidate.evidence;
    constexpr double kConfirmedOdds = 8;
    constexpr double kRefutedOdds = 0.5;
    const double score = candidate.alignment.score();
    if (score <= 0) return score;
    return score * explained_share * explained_share *
           (is_confirmed ? kConfirmedOdds
            : is_refuted ? kRefutedOdds
                         : 1);
  }

  // Returns whether no other start is worth trying.
  bool IsSure(const PoseCandidate& candidate) const {
    const PoseSearch::Evidence& evidence = candidate.evidence;
    const AlignmentQuality fit = candidate.alignment.fit();
    if (evidence.is_confirmed) return !is_vague_ || evidence.explained_share > kSureShare;
    return fit == AlignmentQuality::kGood && !is_vague_ && !evidence.is_refuted &&
           evidence.explained_share > kMinShare;
  }

  // Where the pose is as a sharp prediction had it, what does not fit has indeed moved.
  bool IsAsPredicted() const {
    constexpr double kMaxSurpriseM = 0.05;
    const Eigen::Isometry3d expected = options_.camera.local_T_sensor(predicted_, options_.frame);
    return !is_vague_ && PoseDistanceM(expected, window_.local_T_camera()) < kMaxSurpriseM;
  }

  // The corners or the inliers may speak against a fit. A sharp prediction outweighs either, but
  // both only if the pose is as it had it.
  bool IsDoubtful() const {
    const bool is_refuted = best_.evidence.is_refuted;
    const bool is_weak = best_.alignment.fit() == AlignmentQuality::kWeak;
    return is_vague_ ? is_refuted || is_weak : is_refuted && is_weak && !IsAsPredicted();
  }

  PoseCandidate Judged() {
    constexpr double kDistinctM = 0.15;
    constexpr double kRivalShare = 0.8;
    const PoseSearch::Evidence& evidence = best_.evidence;
    const AlignmentQuality fit = best_.alignment.fit();
    const auto is_rival = [&](const std::pair<Eigen::Isometry3d, double>& other) {
      return other.second > kRivalShare * ScoreOf(best_) &&
             PoseDistanceM(other.first, window_.local_T_camera()) > kDistinctM;
    };
    if (fit < AlignmentQuality::kWeak) {
      best_.reason = fit == AlignmentQuality::kNoOverlap ? kNoOverlap : kContradicted;
    } else if (evidence.is_confirmed || window_.motion().measured) {
      return best_;
    } else if (evidence.explained_share < (is_vague_ ? kMinVagueShare : kMinShare) &&
               !IsAsPredicted()) {
      best_.reason = kPartialFit;
    } else if (IsDoubtful() && evidence.explained_share < kMinRefutedShare) {
      best_.reason = kContradicted;
    } else if (is_vague_ &&
               (!evidence.degenerate_directions.empty() || std::ranges::any_of(fits_, is_rival))) {
      best_.reason = kAmbiguous;
    }
    return best_;
  }

  SlidingWindow& window_;
  ModelPrediction& prediction_;
  const PreparedFrame& frame_;
  PoseSearch& search_;
  const FactorGraph& factors_;
  const AlignmentOptions options_;
  const Values predicted_;
  const bool is_vague_;
  PoseCandidate best_;
  std::vector<std::pair<Eigen::Isometry3d, double>> fits_;  // Each has its pose and its score.
};

}  // namespace

PoseCandidate AlignFirstCamera(SlidingWindow& window, ModelPrediction& prediction,
                               const PreparedFrame& frame, const FactorGraph& factors,
                               double gain) {
  return CandidateSearch(window, prediction, frame, factors, gain).Run();
}

}  // namespace voxhub
