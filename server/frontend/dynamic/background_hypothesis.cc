#include "server/frontend/dynamic/background_hypothesis.h"

#include "server/registration/dense_alignment.h"

namespace voxhub {

void BackgroundHypothesis::Start(int64_t stamp_ns, const Eigen::Isometry3d& local_T_camera) {
  constexpr int64_t kYoungNs = 600'000'000;
  first_view_.reset();
  local_T_first_ = local_T_camera;
  young_until_ns_ = stamp_ns + kYoungNs;
}

std::optional<Eigen::Isometry3d> BackgroundHypothesis::Locate(
    int64_t stamp_ns, const std::vector<gpu::PlacedVolume>& model, const ModelPrediction& view,
    Segmenter& segmenter, const Eigen::Isometry3d& local_T_camera) {
  // Of the image.
  constexpr double kMinOverlap = 0.05;
  // Between the two poses, by the background's own covariance.
  constexpr double kMinChiSquare = 4;
  // A large object that seems to have stopped may only have been mistaken for standing still.
  constexpr double kLargeShare = 0.2;
  constexpr int64_t kWaryNs = 2'000'000'000;
  constexpr int64_t kIntervalNs = 90'000'000;
  if (!IsYoung(stamp_ns)) {
    first_view_.reset();
  } else if (!first_view_) {
    first_view_.emplace(device_, frame_);
    first_view_->SetDegraded(true);
    first_view_->Update(model, local_T_first_);
  }
  if (segmenter.moving_share() > kLargeShare) alert_until_ns_ = stamp_ns + kWaryNs;
  const bool due = stamp_ns < alert_until_ns_ && stamp_ns >= due_ns_;
  if (segmenter.trusts_only_far() || !(first_view_ || due || segmenter.MayBeInverted()))
    return std::nullopt;
  due_ns_ = stamp_ns + kIntervalNs;

  segmenter.TrustOnlyFar(true);
  const auto [alignment, by_background] =
      RegisterToModel(first_view_ ? *first_view_ : view, local_T_camera, {local_T_camera});
  segmenter.TrustOnlyFar(false);
  const Vector6d gap = Local(by_background.inverse() * local_T_camera);
  if (alignment.fit() != AlignmentQuality::kGood || alignment.term.overlap < kMinOverlap ||
      gap.dot(alignment.degeneracy.Information(alignment.term, 0).hessian * gap) < kMinChiSquare)
    return std::nullopt;
  return by_background;
}

}  // namespace voxhub
