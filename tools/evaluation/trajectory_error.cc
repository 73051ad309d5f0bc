#include "tools/evaluation/trajectory_error.h"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>
#include <vector>

#include "proto/status/errors.h"
#include "tools/recording/nearest.h"

namespace voxhub {
namespace {

constexpr int64_t kMaxPairGapNs = 10'000'000;
constexpr double kDriftSpanM = 1;

Eigen::Matrix3Xd Positions(const Trajectory& trajectory) {
  Eigen::Matrix3Xd positions(3, trajectory.size());
  for (int i = 0; i < positions.cols(); ++i) positions.col(i) = trajectory[i].pose.translation();
  return positions;
}

double Rms(const std::vector<double>& values) {
  return std::sqrt(std::inner_product(values.begin(), values.end(), values.begin(), 0.0) /
                   static_cast<double>(values.size()));
}

Eigen::Isometry3d MotionError(const AlignedTrajectories& aligned, size_t from, size_t to) {
  const auto motion = [=](const Trajectory& t) { return t[from].pose.inverse() * t[to].pose; };
  return motion(aligned.truth).inverse() * motion(aligned.estimate);
}

}  // namespace

absl::StatusOr<AlignedTrajectories> AlignTrajectories(const Trajectory& estimate,
                                                      const Trajectory& truth) {
  const bool by_truth = truth.size() < estimate.size();
  AlignedTrajectories aligned;
  for (const StampedPose& pose : by_truth ? truth : estimate) {
    const StampedPose* other = Nearest(by_truth ? estimate : truth, pose.stamp_ns, kMaxPairGapNs);
    if (other == nullptr) continue;
    aligned.estimate.push_back(by_truth ? *other : pose);
    aligned.truth.push_back(by_truth ? pose : *other);
  }
  if (aligned.truth.size() < 3) {
    return Invalid("the estimate and the truth have ", aligned.truth.size(),
                   " stamps within 10 ms of each other, and 3 are needed; they must share a clock");
  }
  const Eigen::Isometry3d truth_T_estimate(Eigen::umeyama(
      Positions(aligned.estimate), Positions(aligned.truth), /*with_scaling=*/false));
  for (StampedPose& pose : aligned.estimate) pose.pose = truth_T_estimate * pose.pose;
  return aligned;
}

TrajectoryError MeasureError(const AlignedTrajectories& aligned) {
  const size_t count = aligned.truth.size();
  std::vector<double> absolute_m;
  std::vector<double> relative_m;
  std::vector<double> relative_deg;
  std::vector<double> travelled_m = {0};
  for (size_t i = 0; i < count; ++i) {
    const Eigen::Vector3d position = aligned.truth[i].pose.translation();
    absolute_m.push_back((aligned.estimate[i].pose.translation() - position).norm());
    if (i == 0) continue;
    const Eigen::Isometry3d error = MotionError(aligned, i - 1, i);
    relative_m.push_back(error.translation().norm());
    relative_deg.push_back(Eigen::AngleAxisd(error.linear()).angle() * 180 / std::numbers::pi);
    travelled_m.push_back(travelled_m.back() +
                          (position - aligned.truth[i - 1].pose.translation()).norm());
  }
  std::vector<double> drift;
  for (size_t from = 0; from < count; ++from) {
    const auto end = std::ranges::lower_bound(travelled_m, travelled_m[from] + kDriftSpanM);
    if (end == travelled_m.end()) break;
    drift.push_back(MotionError(aligned, from, end - travelled_m.begin()).translation().norm() /
                    (*end - travelled_m[from]));
  }
  std::ranges::sort(absolute_m);
  return {.pose_count = count,
          .path_length_m = travelled_m.back(),
          .ate_rmse_m = Rms(absolute_m),
          .ate_median_m = (absolute_m[(count - 1) / 2] + absolute_m[count / 2]) / 2,
          .ate_max_m = absolute_m.back(),
          .rpe_rmse_m = Rms(relative_m),
          .rpe_rmse_deg = Rms(relative_deg),
          .drift_m_per_m = drift.empty() ? std::nullopt : std::optional(Rms(drift))};
}

}  // namespace voxhub
