#include "server/frontend/inertial/imu_buffer.h"

#include <algorithm>

namespace voxhub {

bool ImuBuffer::ForEachSlice(int64_t from_ns, int64_t to_ns,
                             absl::FunctionRef<void(const ImuSample&, double)> visit) const {
  // Beyond these, a hand or a bump can have done anything.
  constexpr int64_t kMaxIntervalNs = 110'000'000;
  constexpr int64_t kMaxHoldNs = 15'000'000;
  if (samples_.size() < 2 || samples_.begin()->first - from_ns > kMaxHoldNs ||
      to_ns - samples_.rbegin()->first > kMaxHoldNs) {
    return false;
  }
  for (int64_t start_ns = from_ns; start_ns < to_ns;) {
    const auto next = After(start_ns);
    const ImuSample& a = std::prev(next)->second;
    const ImuSample& b = next->second;
    if (b.stamp_ns - a.stamp_ns > kMaxIntervalNs) return false;
    const int64_t end_ns = b.stamp_ns > start_ns ? std::min(b.stamp_ns, to_ns) : to_ns;
    const int64_t middle_ns = start_ns + (end_ns - start_ns) / 2;
    const double t = std::clamp(
        ToSeconds(middle_ns - a.stamp_ns) / ToSeconds(b.stamp_ns - a.stamp_ns), 0.0, 1.0);
    visit({middle_ns, (1 - t) * a.angular_velocity + t * b.angular_velocity,
           (1 - t) * a.specific_force + t * b.specific_force},
          ToSeconds(end_ns - start_ns));
    start_ns = end_ns;
  }
  return true;
}

std::optional<Eigen::Vector3d> ImuBuffer::Turn(int64_t from_ns, int64_t to_ns,
                                               const Eigen::Vector3d& gyroscope_bias) const {
  Eigen::Matrix3d from_R_now = Eigen::Matrix3d::Identity();
  const auto add = [&](const ImuSample& reading, double seconds) {
    from_R_now *= ExpSO3((reading.angular_velocity - gyroscope_bias) * seconds);
  };
  if (!ForEachSlice(from_ns, to_ns, add)) return std::nullopt;
  return LogSO3(from_R_now);
}

std::optional<Eigen::Vector3d> ImuBuffer::MeanForce(const std::array<int64_t, 3>& stamps_ns,
                                                    const Eigen::Vector3d& gyroscope_bias) const {
  Eigen::Matrix3d first_R_now = Eigen::Matrix3d::Identity();
  Eigen::Vector3d sum = Eigen::Vector3d::Zero();
  const auto add = [&](const ImuSample& reading, double seconds) {
    const Eigen::Matrix3d half = ExpSO3((reading.angular_velocity - gyroscope_bias) * seconds / 2);
    const int64_t foot_ns = stamps_ns[reading.stamp_ns < stamps_ns[1] ? 0 : 2];
    const double height = ToSeconds(reading.stamp_ns - foot_ns) / ToSeconds(stamps_ns[1] - foot_ns);
    sum += height * seconds * (first_R_now * (half * reading.specific_force));
    first_R_now *= half * half;
  };
  if (!ForEachSlice(stamps_ns[0], stamps_ns[1], add)) return std::nullopt;
  const Eigen::Matrix3d first_R_middle = first_R_now;
  if (!ForEachSlice(stamps_ns[1], stamps_ns[2], add)) return std::nullopt;
  return first_R_middle.transpose() * sum * (2 / ToSeconds(stamps_ns[2] - stamps_ns[0]));
}

}  // namespace voxhub
