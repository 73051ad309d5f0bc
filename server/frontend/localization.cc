#include "server/frontend/localization.h"

#include <algorithm>

#include "server/geometry/eigendecomposition.h"

namespace voxhub {
namespace {

// A frame that the map explains less of is examined.
constexpr double kMinExplainedShare = 0.7;

bool IsWithin(double span_s, std::optional<int64_t> since_ns, int64_t now_ns) {
  return since_ns && std::abs(ToSeconds(now_ns - *since_ns)) < span_s;
}

}  // namespace

void Localization::Hint(const Fix& hint) {
  trust_ = Trust::kLost;
  hypotheses_.Clear();
  hint_ = hint;
  hint_way_m_.reset();
  searched_near_ns_.reset();
}

void Localization::Resume(const Fix& fix) {
  fix_ = fix;
  trust_ = Trust::kUnverified;
}

void Localization::MoveFix(TrajectoryId component, const Eigen::Isometry3d& new_T_map) {
  fix_ = {component, Normalized(new_T_map * fix_.value().map_T_local)};
}

// Without odometry, only tracking against some place tells the motion.
std::optional<Fix> Localization::FixToTrack() const {
  if (!is_lost()) return fix_;
  if (has_odometry_ || hypotheses_.empty()) return std::nullopt;
  return Fix::Of(hypotheses_.leader().place, local_T_camera_ * step_.inverse());
}

bool Localization::Observe(int64_t stamp_ns, const Estimate& estimate, double moving_share) {
  // Over a longer way, wheels can slip by more than ICP reaches.
  constexpr double kMaxBlindWayM = 0.5;
  // By then an error in its heading has taken a hint far off.
  constexpr double kMaxHintWayM = 5;
  // Among people most frames are in doubt, and to examine each would cost too much.
  constexpr double kSupportLastsS = 0.3;
  const Eigen::Isometry3d step = local_T_camera_.inverse() * estimate.local_T_camera;
  stamp_ns_ = stamp_ns;
  local_T_camera_ = estimate.local_T_camera;
  has_odometry_ = estimate.odom_T_base.has_value();
  is_tracked_ = estimate.state == TrackingState::kTracking;
  accepted_.reset();
  if (!hypotheses_.empty() && estimate.state != TrackingState::kLost) step_ = step_ * step;
  hint_way_m_ = hint_way_m_ ? *hint_way_m_ + step.translation().norm() : 0;
  if (hint_way_m_ > kMaxHintWayM) hint_.reset();

  if (trust_ == Trust::kVerified && !is_supported_ && local_T_supported_ &&
      PoseDistanceM(*local_T_supported_, local_T_camera_) > kMaxBlindWayM)
    trust_ = Trust::kUnverified;
  // What a robot that was carried away sees may all pass for moving, so that is not excused.
  const FitFigures& fit = estimate.fit;
  const bool is_explained =
      estimate.reason == TrackingReason::kColorOnly ||
      (fit.inlier_ratio * (1 - moving_share) >= kMinExplainedShare && !fit.texture_differs);
  if (is_explained) examined_ns_.reset();
  is_supported_ =
      trust_ == Trust::kVerified && is_tracked_ && hypotheses_.empty() &&
      (is_explained || (is_supported_ && IsWithin(kSupportLastsS, examined_ns_, stamp_ns)));
  if (!is_supported_) return estimate.reason != TrackingReason::kRepeated;
  local_T_supported_ = local_T_camera_;
  contradicted_frames_ = 0;
  return false;
}

bool Localization::Supports(const PlaceFit& own) const {
  // If the shape fits this well, it is the light that has changed the texture.
  constexpr double kSureInlierRatio = 0.9;
  constexpr double kMinTextureCorrelation = 0.5;
  constexpr double kMaxSeeThroughRatio = 0.05;
  if (PlaceDistanceM(own.place, fix_->PlaceOf(local_T_camera_)) > kSamePlaceM) return false;
  if (trust_ == Trust::kUnverified || !is_tracked_) return own.is_conclusive;
  const bool is_only_hidden = own.texture_correlation > kMinTextureCorrelation &&
                              own.see_through_ratio < kMaxSeeThroughRatio;
  return own.by_features || is_only_hidden ||
         own.inlier_ratio >= (own.texture_differs ? kSureInlierRatio : kMinExplainedShare);
}

std::optional<PlaceHypotheses::Prior> Localization::Prior() const {
  if (hint_) return PlaceHypotheses::Prior{hint_->PlaceOf(local_T_camera_), kHintRadiusM};
  if (!fix_) return std::nullopt;
  // A robot that was carried is no likelier to be near its fix than anywhere else.
  return PlaceHypotheses::Prior{fix_->PlaceOf(local_T_camera_),
                                trust_ == Trust::kUnverified ? kHintRadiusM : kSamePlaceM};
}

void Localization::SearchNearPrior(PlaceSearch& search, std::vector<PlaceFit>& found) {
  constexpr double kIntervalS = 1;
  const std::optional<PlaceHypotheses::Prior> prior = Prior();
  if (!prior) return;
  const auto is_admitted = [&prior](const PlaceFit& fit) {
    return fit.is_good && prior->Admits(fit);
  };
  if (std::ranges::any_of(found, is_admitted) ||
      std::ranges::any_of(hypotheses_.fits(), is_admitted))
    return;
  if (prior->radius_m <= kSamePlaceM) {
    if (is_lost()) found.push_back(search.FitAt(prior->place));
  } else if (!IsWithin(kIntervalS, searched_near_ns_, stamp_ns_)) {
    searched_near_ns_ = stamp_ns_;
    std::ranges::copy(search.Around(prior->place), std::back_inserter(found));
  }
}

void Localization::Examine(PlaceSearch& search, const Features& features,
                           const std::optional<Fix>& guess) {
  constexpr int kMaxContradictedFrames = 3;
  constexpr double kMinContradictingRatio = 0.2;
  // Nothing that passes by hides the map from a robot over so long a way.
  constexpr double kMaxHiddenWayM = 3;
  examined_ns_ = stamp_ns_;
  std::vector<PlaceFit> found = search.ByAppearance(features);
  // A scan's search goes through the whole map, and finds all places that fit at once.
  constexpr double kScanSearchIntervalS = 1;
  if (is_lost() && !hint_ && hypotheses_.empty() &&
      std::ranges::none_of(found, &PlaceFit::is_conclusive) &&
      !IsWithin(kScanSearchIntervalS, searched_by_scan_ns_, stamp_ns_)) {
    searched_by_scan_ns_ = stamp_ns_;
    std::ranges::copy(search.ByScan(), std::back_inserter(found));
  }
  if (guess) found.push_back(search.FitAt(guess->PlaceOf(local_T_camera_)));

  std::optional<PlaceFit> own;
  const auto refutes_own = [&own](const PlaceFit& fit) {
    return PlaceDistanceM(fit.place, own->place) > kSamePlaceM && fit.Refutes(*own);
  };
  if (!is_lost()) {
    const Place place = fix_->PlaceOf(local_T_camera_);
    const auto same = std::ranges::find_if(found, [&place](const PlaceFit& fit) {
      return fit.by_features && PlaceDistanceM(fit.place, place) < kSamePlaceM;
    });
    own = same != found.end() ? *same : search.FitAt(place);
    if (Supports(*own) && (own->is_conclusive || std::ranges::none_of(found, refutes_own)))
      return Accept(*own);
  }

  if (!own || !own->is_good) SearchNearPrior(search, found);
  hypotheses_.Update(std::exchange(step_, Eigen::Isometry3d::Identity()), found,
                     [&search](const Place& place) { return search.FitAt(place); });
  const std::optional<PlaceHypotheses::Prior> prior = Prior();
  const std::optional<PlaceFit> winner = hypotheses_.Winner(prior);
  if (winner && (!own || prior->Admits(*winner) || refutes_own(*winner))) {
    is_tracked_ = false;  // It was tracked against another place, if any.
    return Accept(*winner);
  }
  if (!own) return;
  const bool is_contradicted = own->has_overlap() && !own->is_good &&
                               (std::ranges::any_of(hypotheses_.fits(), refutes_own) ||
                                own->see_through_ratio > kMinContradictingRatio ||
                                PoseDistanceM(local_T_supported_.value_or(local_T_camera_),
                                              local_T_camera_) > kMaxHiddenWayM);
  contradicted_frames_ = is_contradicted ? contradicted_frames_ + 1 : 0;
  if (contradicted_frames_ < kMaxContradictedFrames) return;
  // Odometry that has drifted still tells about where the robot is.
  if (trust_ == Trust::kUnverified) {
    hint_ = fix_;
    hint_way_m_.reset();
  }
  trust_ = Trust::kLost;
}

void Localization::Accept(const PlaceFit& fit) {
  if (!is_tracked_ || trust_ != Trust::kVerified) {
    fix_ = Fix::Of(fit.place, local_T_camera_);
    accepted_ = fit;
  }
  trust_ = Trust::kVerified;
  is_supported_ = true;
  local_T_supported_ = local_T_camera_;
  contradicted_frames_ = 0;
  hypotheses_.Clear();
  hint_.reset();
  searched_near_ns_.reset();
}

void Localization::Report(Estimate& estimate) const {
  // A map is only so rigid.
  const Matrix6d map_covariance = DiagonalCovariance(0.01, 0.005);
  const Matrix6d unverified_covariance = DiagonalCovariance(0.1, 0.05);
  const Matrix6d lost_covariance = DiagonalCovariance(10, 1);
  estimate.map_T_local =
      fix_ ? fix_->map_T_local : estimate.smooth_T_camera * estimate.local_T_camera.inverse();
  if (accepted_) {
    estimate.state = TrackingState::kTracking;
    estimate.reason = TrackingReason::kRecognised;
    estimate.degenerate_directions.clear();
    estimate.covariance =
        Inverted(accepted_->information + Inverted(unverified_covariance)) + map_covariance;
    estimate.fit = {accepted_->overlap, accepted_->inlier_ratio};
    return;
  }
  if (is_supported_) return;
  estimate.degenerate_directions = AllDirections();
  if (is_lost()) {
    estimate.state = TrackingState::kLost;
    estimate.reason = TrackingReason::kNotLocalized;
    estimate.covariance = lost_covariance;
  } else if (is_tracked_ || trust_ == Trust::kUnverified) {
    estimate.state = has_odometry_ ? TrackingState::kOdometryOnly : TrackingState::kLost;
    if (is_tracked_) estimate.reason = TrackingReason::kPartialFit;
    estimate.covariance += unverified_covariance;
  }
  if (!hypotheses_.empty()) estimate.reason = TrackingReason::kAmbiguous;
  if (estimate.state == TrackingState::kLost) estimate.odom_T_base.reset();
}

}  // namespace voxhub
