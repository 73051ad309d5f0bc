#include "server/tracking/motion_model.h"

#include <algorithm>
#include <utility>

#include "proto/status/errors.h"

namespace voxhub {
namespace {

// A minute and more at 1 kHz, for a robot that sends odometry and no frames.
constexpr size_t kMaxOdometrySamples = 100'000;
// No velocity holds for longer.
constexpr double kMaxCoastS = 0.5;

Vector6d Sigmas(double translation_m, double rotation_rad) {
  Vector6d sigma;
  sigma << Eigen::Vector3d::Constant(translation_m), Eigen::Vector3d::Constant(rotation_rad);
  return sigma;
}

// Wheels err by a few percent of the way, and a robot shakes even when it stands.
Vector6d OdometrySigmas(const Vector6d& motion) {
  const double distance_m = motion.head<3>().norm();
  const double angle_rad = motion.tail<3>().norm();
  return Sigmas(0.002 + 0.05 * distance_m, 0.002 + 0.05 * angle_rad + 0.02 * distance_m);
}

// A hand changes its speed by up to about 1 m/s and 2 rad/s without warning.
Vector6d CoastingSigmas(double elapsed_s) { return Sigmas(1, 2) * std::max(elapsed_s, 0.01); }

}  // namespace

MotionModel::MotionModel(std::optional<Eigen::Isometry3d> base_T_camera)
    : base_T_camera_(std::move(base_T_camera)) {}

absl::Status MotionModel::AddOdometry(int64_t stamp_ns, const Eigen::Isometry3d& odom_T_base) {
  if (!base_T_camera_) return Invalid("odometry needs base_T_camera among the sensors");
  const absl::MutexLock lock(&mutex_);
  if (!odom_T_base_.Add(stamp_ns, odom_T_base)) return Invalid("its stamp repeats");
  odom_T_base_.Trim(INT64_MIN, kMaxOdometrySamples);
  return absl::OkStatus();
}

std::optional<Eigen::Isometry3d> MotionModel::OdometryAt(int64_t stamp_ns) const {
  const absl::MutexLock lock(&mutex_);
  const std::optional<Eigen::Isometry3d> odom_T_base = odom_T_base_.At(stamp_ns);
  if (!odom_T_base || !base_T_camera_) return std::nullopt;
  return *odom_T_base * *base_T_camera_;
}

Prediction MotionModel::Predict(int64_t stamp_ns) const {
  Prediction prediction{.odom_T_camera = OdometryAt(stamp_ns)};
  if (!last_stamp_ns_) return prediction;

  const double elapsed_s = ToSeconds(stamp_ns - *last_stamp_ns_);
  const std::optional<Eigen::Isometry3d> odom_T_last = OdometryAt(*last_stamp_ns_);
  prediction.from_odometry = odom_T_last && prediction.odom_T_camera;
  if (prediction.from_odometry) {
    prediction.last_T_camera = odom_T_last->inverse() * *prediction.odom_T_camera;
    prediction.sigma = OdometrySigmas(ToMotion(prediction.last_T_camera));
  } else {
    prediction.last_T_camera = ToPose(velocity_ * (elapsed_s < kMaxCoastS ? elapsed_s : 0));
    prediction.sigma = CoastingSigmas(elapsed_s);
  }
  return prediction;
}

void MotionModel::Advance(int64_t stamp_ns, const std::optional<Eigen::Isometry3d>& last_T_camera) {
  // Stamps that come in bursts would make a tiny step look like a dash.
  constexpr double kMinIntervalS = 0.01;
  // An unmeasured camera coasts to a halt, near where it may find the map again.
  constexpr double kCoastingDecay = 0.7;
  if (last_T_camera && last_stamp_ns_) {
    velocity_ =
        ToMotion(*last_T_camera) / std::max(ToSeconds(stamp_ns - *last_stamp_ns_), kMinIntervalS);
  } else {
    velocity_ *= kCoastingDecay;
  }
  last_stamp_ns_ = stamp_ns;
  const absl::MutexLock lock(&mutex_);
  odom_T_base_.Trim(stamp_ns, kMaxOdometrySamples);
}

}  // namespace voxhub
