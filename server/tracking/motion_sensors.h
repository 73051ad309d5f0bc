#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <optional>
#include <vector>

#include "server/tracking/agreement.h"
#include "server/tracking/factors/motion_factor.h"
#include "server/tracking/imu_log.h"
#include "server/tracking/moment.h"
#include "server/tracking/notices.h"
#include "server/tracking/odometry_log.h"
#include "server/tracking/slip_detector.h"
#include "storage/records.h"

namespace voxhub {

// The way that the camera looks on a base, if it looks straight ahead.
Eigen::Isometry3d OpticalRotation();

// Odometry and the IMU: turns their samples into factors, and watches whether they can be trusted.
class MotionSensors {
 public:
  MotionSensors(const Sensors& sensors, Notices& notices);

  void Add(const Sample& sample);
  void ForgetBefore(int64_t stamp_ns);

  struct Start {
    Eigen::Isometry3d map_T_body;
    std::optional<double> tilt_sigma_rad;  // Absent if nothing tells up.
  };
  Start StartAt(int64_t stamp_ns) const;

  // What the sensors say of the way to a frame. They are asked anew each time, so that a sample
  // that comes late still counts.
  struct Step {
    Matrix6d Covariance() const;

    MotionFactor motion;  // By odometry, or else by coasting.
    bool from_odometry = false;
    std::optional<MotionFactor> gyroscope;
    std::vector<Factor> factors;  // These two, and gravity.
  };
  Step StepTo(int frame, const Moments& moments, const State& state) const;

  // Compares the sensors with the estimate of the newest frame, and marks it if the odometry slips.
  void Check(const State& state, Moments& moments);

  bool mount_is_wrong() const { return odometry_agreement_.Never(); }
  std::optional<Eigen::Isometry3d> OdometryAt(int64_t stamp_ns, const State& state) const;

 private:
  void CheckOdometry(const State& state, Moments& moments, const Vector6d& moved);
  void CheckImu(const State& state, const Moments& moments, const Vector6d& moved);

  const std::optional<Eigen::Isometry3d> base_T_camera_;
  std::optional<Eigen::Isometry3d> body_T_imu_;
  Notices& notices_;
  OdometryLog odometry_;
  ImuLog imu_;
  SlipDetector slip_;
  Agreement odometry_agreement_;
  Agreement turned_mount_agreement_;  // If the mount lacked the optical rotation.
  Agreement gyroscope_agreement_;
  double usual_force_ = 0;  // A fading mean of the accelerometer's norm.
};

}  // namespace voxhub
