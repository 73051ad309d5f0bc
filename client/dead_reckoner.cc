#include "client/dead_reckoner.h"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <utility>

namespace voxhub::client {
namespace {

double SecondsBetween(int64_t from_ns, int64_t to_ns) {
  return 1e-9 * (static_cast<double>(to_ns) - static_cast<double>(from_ns));
}

}  // namespace

void DeadReckoner::Add(const OdometrySample& sample) {
  // Longer than the server's answer to a frame can take and still be used.
  constexpr double kMemoryS = 30;
  constexpr size_t kMaxSamples = 10'000;
  const Eigen::Isometry3d& pose = sample.odom_T_base;
  const absl::MutexLock lock(&mutex_);
  // The server complains of those that are unsound.
  if (!base_T_camera_ || sample.stamp_ns < reset_ns_ || !pose.matrix().allFinite() ||
      !pose.linear().isUnitary(0.01))
    return;
  if (restored_) AnchorAtRestored(sample);
  if (sample.reset && !track_T_base_.empty()) {
    track_T_odom_ = track_T_base_.rbegin()->second * pose.inverse();
    reset_ns_ = sample.stamp_ns;
  }
  track_T_base_[sample.stamp_ns] = track_T_odom_ * pose;
  while (track_T_base_.size() > kMaxSamples ||
         SecondsBetween(track_T_base_.begin()->first, sample.stamp_ns) > kMemoryS)
    track_T_base_.erase(track_T_base_.begin());
}

std::optional<Eigen::Isometry3d> DeadReckoner::BaseAt(int64_t stamp_ns) const {
  constexpr double kMaxExtrapolationS = 0.25;
  if (track_T_base_.size() < 2) return std::nullopt;
  auto after = track_T_base_.lower_bound(stamp_ns);
  if (after == track_T_base_.begin()) ++after;
  if (after == track_T_base_.end()) --after;
  const auto& [before_ns, before] = *std::prev(after);
  const double elapsed_s = SecondsBetween(before_ns, stamp_ns) +
                           std::chrono::duration<double>(anchor_.odometry_clock_offset).count();
  const double interval_s = SecondsBetween(before_ns, after->first);
  if (interval_s <= 0 || elapsed_s < -kMaxExtrapolationS ||
      elapsed_s > interval_s + kMaxExtrapolationS)
    return std::nullopt;
  const double share = elapsed_s / interval_s;
  const Eigen::Isometry3d step = before.inverse() * after->second;
  const Eigen::AngleAxisd turn(step.linear());
  return before * Eigen::Translation3d(share * step.translation()) *
         Eigen::AngleAxisd(share * turn.angle(), turn.axis());
}

void DeadReckoner::Restore(const OdometryFix& fix) {
  const absl::MutexLock lock(&mutex_);
  restored_ = fix;
}

// Odometry that starts at its origin was restarted too, and the robot is taken to be where it was.
void DeadReckoner::AnchorAtRestored(const OdometrySample& first) {
  constexpr double kAtOrigin = 0.05;
  // Nothing tells what happened to the robot while it was off.
  constexpr double kSigma = 0.1;
  const OdometryFix fix = *std::exchange(restored_, std::nullopt);
  const Eigen::Isometry3d& pose = first.odom_T_base;
  const bool was_reset =
      first.reset ||
      pose.translation().norm() + Eigen::AngleAxisd(pose.linear()).angle() < kAtOrigin;
  const Eigen::Isometry3d map_T_base = fix.map_T_odom * (was_reset ? fix.odom_T_base : pose);
  SetAnchor({.map_T_camera = map_T_base * *base_T_camera_,
             .smooth_T_camera = map_T_base * *base_T_camera_,
             .covariance = kSigma * kSigma * Eigen::Matrix<double, 6, 6>::Identity(),
             .component = fix.component});
  track_T_anchor_ = pose;
  map_T_track_ = map_T_base * pose.inverse();
  component_ = fix.component;
}

std::optional<OdometryFix> DeadReckoner::Fix() const {
  const absl::MutexLock lock(&mutex_);
  if (!map_T_track_) return restored_;
  return OdometryFix{*map_T_track_ * track_T_odom_,
                     track_T_odom_.inverse() * track_T_base_.rbegin()->second, component_};
}

void DeadReckoner::Anchor(const FramePose& pose) {
  const absl::MutexLock lock(&mutex_);
  SetAnchor(pose);
  track_T_anchor_ = BaseAt(pose.stamp_ns);
  if (!track_T_anchor_ || pose.state == TrackingState::kLost) return;
  map_T_track_ = pose.map_T_camera * (*track_T_anchor_ * *base_T_camera_).inverse();
  component_ = pose.component;
}

void DeadReckoner::SetAnchor(const FramePose& pose) {
  anchor_ = {.state = pose.state == TrackingState::kLost ? TrackingState::kLost
                                                         : TrackingState::kOdometryOnly,
             .map_T_camera = pose.map_T_camera,
             .smooth_T_camera = pose.smooth_T_camera,
             .covariance = pose.covariance,
             .gyroscope_bias = pose.gyroscope_bias,
             .odometry_clock_offset = pose.odometry_clock_offset,
             .component = pose.component,
             .offline = true,
             .reason = TrackingReason::kOffline};
  for (int i = 0; i < 6; ++i)
    anchor_.free_directions.emplace_back(Eigen::Matrix<double, 6, 1>::Unit(i));
}

std::optional<FramePose> DeadReckoner::PoseAt(int64_t stamp_ns) const {
  // Of wheels that nobody has calibrated, for each metre or radian.
  constexpr double kDrift = 0.02;
  const absl::MutexLock lock(&mutex_);
  const std::optional<Eigen::Isometry3d> track_T_base = BaseAt(stamp_ns);
  if (!track_T_anchor_ || !track_T_base) return std::nullopt;
  const Eigen::Isometry3d step =
      (*track_T_anchor_ * *base_T_camera_).inverse() * *track_T_base * *base_T_camera_;
  FramePose pose = anchor_;
  pose.stamp_ns = stamp_ns;
  pose.map_T_camera = anchor_.map_T_camera * step;
  pose.smooth_T_camera = anchor_.smooth_T_camera * step;
  pose.map_T_odom = pose.map_T_camera * (*track_T_base * *base_T_camera_).inverse() * track_T_odom_;
  const double sigma =
      kDrift * (step.translation().norm() + Eigen::AngleAxisd(step.linear()).angle());
  pose.covariance.diagonal().array() += sigma * sigma;
  return pose;
}

}  // namespace voxhub::client
