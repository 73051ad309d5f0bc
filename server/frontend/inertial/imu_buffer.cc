#include "server/frontend/inertial/imu_buffer.h"

#include <algorithm>

#include "server/geometry/se3.h"

namespace voxhub {

bool ImuBuffer::ForEachSlice(int64_t from_ns, int64_t to_ns,
                             absl::FunctionRef<void(const ImuSlice&)> visit) const {
  // Beyond these, a hand or a bump can have done anything.
  constexpr int64_t kMaxIntervalNs = 110'000'000;
  constexpr int64_t kMaxHoldNs = 60'000'000;
  // In brisk motion the two readings change by so much in a second, and swing at about 1 Hz.
  constexpr double kAngularAcceleration = 10;
  constexpr double kJerk = 30;
  constexpr double kSwingRadPerS = 6;

  if (samples_.size() < 2 || samples_.begin()->first - from_ns > kMaxHoldNs ||
      to_ns - samples_.rbegin()->first > kMaxHoldNs)
    return false;
  for (int64_t start_ns = from_ns; start_ns < to_ns;) {
    const auto next = After(start_ns);
    const ImuSample& a = std::prev(next)->second;
    const ImuSample& b = next->second;
    if (b.stamp_ns - a.stamp_ns > kMaxIntervalNs) return false;
    const int64_t cut_ns = start_ns < a.stamp_ns ? a.stamp_ns : b.stamp_ns;
    const int64_t end_ns = cut_ns > start_ns ? std::min(cut_ns, to_ns) : to_ns;
    const double interval_s = ToSeconds(b.stamp_ns - a.stamp_ns);
    const double middle_s = ToSeconds(start_ns - a.stamp_ns) + ToSeconds(end_ns - start_ns) / 2;
    const double t = std::clamp(middle_s / interval_s, 0.0, 1.0);
    // A held reading errs to first order in time, and an interpolated one to second order.
    const double unseen_s =
        std::abs(middle_s - t * interval_s) + kSwingRadPerS * interval_s * interval_s / 8;
    visit({ToSeconds(end_ns - start_ns), (1 - t) * a.angular_velocity + t * b.angular_velocity,
           (1 - t) * a.specific_force + t * b.specific_force, kAngularAcceleration * unseen_s,
           kJerk * unseen_s});
    start_ns = end_ns;
  }
  return true;
}

std::optional<PreintegratedImu> ImuBuffer::Preintegrate(int64_t from_ns, int64_t to_ns,
                                                        PreintegratedImu start,
                                                        const ImuOptions& noise) const {
  const auto add = [&](const ImuSlice& slice) { start.Integrate(slice, noise); };
  if (to_ns <= from_ns || !ForEachSlice(from_ns, to_ns, add)) return std::nullopt;
  return start;
}

std::optional<ImuSlice> ImuBuffer::MeanAt(int64_t stamp_ns) const {
  constexpr int64_t kRadiusNs = 10'000'000;
  ImuSlice mean{ToSeconds(2 * kRadiusNs), Eigen::Vector3d::Zero(), Eigen::Vector3d::Zero()};
  const auto add = [&mean](const ImuSlice& slice) {
    mean.angular_velocity += slice.seconds / mean.seconds * slice.angular_velocity;
    mean.specific_force += slice.seconds / mean.seconds * slice.specific_force;
  };
  if (!ForEachSlice(stamp_ns - kRadiusNs, stamp_ns + kRadiusNs, add)) return std::nullopt;
  return mean;
}

}  // namespace voxhub
