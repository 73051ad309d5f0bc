#include "server/frontend/wheel/odometry_buffer.h"

#include <algorithm>
#include <cmath>

namespace voxhub {
namespace {

using Fault = OdometryMotion::Fault;

// Covers samples that trail their frame on the way from the robot.
constexpr double kMaxExtrapolationS = 0.25;
// In m/s^2 and rad/s^2.
constexpr double kUsualAcceleration = 2;

template <typename Iterator>
double IntervalBefore(Iterator sample) {
  return ToSeconds(sample->first - std::prev(sample)->first);
}

template <typename Iterator>
Vector6d MotionBefore(Iterator sample) {
  return Local(std::prev(sample)->second.odom_T_base.inverse() * sample->second.odom_T_base);
}

// More than a robot can move unexpectedly within that time.
bool IsLeap(const Vector6d& motion, double seconds) {
  return motion.head<3>().norm() > 0.1 + 2 * seconds ||
         motion.tail<3>().norm() > 0.15 + 4 * seconds;
}

}  // namespace

Fault OdometryBuffer::FaultBefore(Iterator sample) const {
  if (sample->second.reset) return Fault::kAnnouncedReset;
  const double interval_s = IntervalBefore(sample);
  if (interval_s > options_.max_gap_s) return Fault::kGap;
  const auto before = std::prev(sample);
  const Vector6d motion = MotionBefore(sample);
  if (before == samples_.begin() || !IsLeap(motion, interval_s)) return Fault::kNone;
  const Vector6d expected = MotionBefore(before) * (interval_s / IntervalBefore(before));
  return IsLeap(motion - expected, interval_s) ? Fault::kJump : Fault::kNone;
}

Fault OdometryBuffer::FaultAround(int64_t stamp_ns) const {
  if (samples_.size() < 2) return Fault::kAbsent;
  const double past_end_s = ToSeconds(stamp_ns - samples_.rbegin()->first);
  if (past_end_s > options_.max_gap_s) return Fault::kGap;
  const double beyond_s = std::max(ToSeconds(samples_.begin()->first - stamp_ns), past_end_s);
  return beyond_s > kMaxExtrapolationS ? Fault::kAbsent : FaultBefore(After(stamp_ns));
}

std::optional<Eigen::Isometry3d> OdometryBuffer::At(int64_t stamp_ns) const {
  if (const auto exact = samples_.find(stamp_ns); exact != samples_.end()) {
    return exact->second.odom_T_base;
  }
  if (FaultAround(stamp_ns) != Fault::kNone) return std::nullopt;
  const auto after = After(stamp_ns);
  const auto before = std::prev(after);
  return Interpolate(before->second.odom_T_base, after->second.odom_T_base,
                     ToSeconds(stamp_ns - before->first) / IntervalBefore(after));
}

bool OdometryBuffer::AreNeighboursAcrossGap(int64_t from_ns, int64_t to_ns) const {
  const auto to = samples_.find(to_ns);
  return to != samples_.end() && to != samples_.begin() && std::prev(to)->first == from_ns &&
         FaultBefore(to) == Fault::kGap;
}

OdometryMotion OdometryBuffer::Between(int64_t from_ns, int64_t to_ns) const {
  if (AreNeighboursAcrossGap(from_ns, to_ns)) {
    const auto to = samples_.find(to_ns);
    return {.motion = MotionBefore(to), .covariance = to->second.motion_covariance};
  }
  // A sample at `to_ns` itself ends the last interval, whatever comes after it.
  for (const int64_t stamp_ns : {to_ns - 1, from_ns}) {
    if (const Fault fault = FaultAround(stamp_ns); fault != Fault::kNone) return {fault};
  }
  OdometryMotion result{.covariance = Matrix6d::Zero()};
  const auto first = After(from_ns);
  const auto last = After(to_ns - 1);
  for (auto sample = first; sample != std::next(last); ++sample) {
    if (const Fault fault = FaultBefore(sample); fault != Fault::kNone) return {fault};
    const int64_t start_ns = sample == first ? from_ns : std::prev(sample)->first;
    const int64_t end_ns = sample == last ? to_ns : sample->first;
    if (const auto& covariance = sample->second.motion_covariance;
        covariance && result.covariance) {
      *result.covariance += *covariance * (ToSeconds(end_ns - start_ns) / IntervalBefore(sample));
    } else {
      result.covariance.reset();
    }
  }
  const std::optional<Eigen::Isometry3d> odom_T_from = At(from_ns);
  const std::optional<Eigen::Isometry3d> odom_T_to = At(to_ns);
  if (!odom_T_from || !odom_T_to) return {Fault::kAbsent};
  result.motion = Local(odom_T_from->inverse() * *odom_T_to);
  // How far a parabola through two samples is from their line.
  const auto bulge = [](Iterator after, int64_t stamp_ns) {
    return kUsualAcceleration / 2 * ToSeconds(stamp_ns - std::prev(after)->first) *
           ToSeconds(stamp_ns - after->first);
  };
  result.interpolation_sigma = std::abs(bulge(last, to_ns) - bulge(first, from_ns));
  return result;
}

}  // namespace voxhub
