#include "server/frontend/wheel/odometry_factor.h"

#include "server/geometry/eigendecomposition.h"

namespace voxhub {

int64_t OdometryStamp(int64_t frame_stamp_ns, const Values& values) {
  return frame_stamp_ns + std::llround(1e9 * values.scalar(kOdometryTimeOffset));
}

Matrix6d OdometryCovariance(const OdometryMotion& odometry, double elapsed_s,
                            const OdometryOptions& options) {
  // A camera shakes on its mount by so many metres and radians, which no odometry sees.
  constexpr double kShake = 0.001;
  const double distance_m = odometry.motion.head<3>().norm();
  const double angle_rad = odometry.motion.tail<3>().norm();
  const Vector6d walk =
      PerAxis(options.translation_noise, options.heading_noise).cwiseAbs2() * distance_m +
      PerAxis(0.005, options.rotation_noise).cwiseAbs2() * angle_rad +
      PerAxis(0.005, 0.005).cwiseAbs2() * elapsed_s;
  const double unseen = std::hypot(kShake, odometry.interpolation_sigma);
  return odometry.covariance.value_or(walk.asDiagonal()) + unseen * unseen * Matrix6d::Identity();
}

RelativePoseFactor OdometryFactor(FrameIndex frame, const OdometryMotion& odometry,
                                  const OdometryBuffer& buffer, int64_t from_ns, int64_t to_ns,
                                  const Values& values) {
  const Vector6d& raw = odometry.motion;
  Eigen::Matrix<double, 6, 4> J_calibration = Eigen::Matrix<double, 6, 4>::Zero();
  J_calibration.col(0).head<3>() = raw.head<3>();
  J_calibration.col(1).tail<3>() = raw.tail<3>();
  J_calibration(5, 2) = raw.head<3>().norm();
  J_calibration(5, 3) = raw.x();
  const Eigen::Vector4d calibration = values.vector(kOdometryCalibration);

  // The difference is wide, to smooth the samples' steps, and central, so that their noise favours
  // no side.
  constexpr int64_t kShiftNs = 30'000'000;
  const OdometryMotion earlier = buffer.Between(from_ns - kShiftNs, to_ns - kShiftNs);
  const OdometryMotion later = buffer.Between(from_ns + kShiftNs, to_ns + kShiftNs);
  Vector6d J_time = Vector6d::Zero();
  if (earlier.fault == OdometryMotion::Fault::kNone && later.fault == earlier.fault)
    J_time = (later.motion - earlier.motion) / ToSeconds(2 * kShiftNs);

  return {
      frame,
      raw + J_calibration * calibration,
      SqrtInformation(OdometryCovariance(odometry, ToSeconds(to_ns - from_ns), buffer.options())),
      kDefaultCauchyScale,
      {{kOdometryCalibration, calibration, J_calibration},
       {kOdometryTimeOffset, values.vector(kOdometryTimeOffset), J_time}}};
}

}  // namespace voxhub
