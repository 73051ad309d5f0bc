#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <optional>
#include <vector>

#include "server/estimation/relative_pose_factor.h"
#include "server/frontend/arm/encoders.h"
#include "server/frontend/consistency_check.h"
#include "server/frontend/diagnostics.h"
#include "server/frontend/inertial/imu_buffer.h"
#include "server/frontend/wheel/odometry_buffer.h"
#include "server/frontend/wheel/slip_detector.h"
#include "server/frontend/window_frame.h"
#include "storage/records.h"

namespace voxhub {

// The way that the camera looks on a base, if it looks straight ahead.
Eigen::Isometry3d OpticalRotation();

// Odometry, the IMU and encoders: turns their samples into factors, and watches whether they can be
// trusted.
class MotionSensors {
 public:
  // `articulation` is null for a rigid robot.
  MotionSensors(const Sensors& sensors, const Articulation* articulation, Diagnostics& warnings);

  void Add(const Sample& sample);
  void ForgetBefore(int64_t stamp_ns);

  struct Start {
    Eigen::Isometry3d map_T_base;
    std::optional<double> tilt_sigma_rad;  // Absent if nothing tells up.
  };
  // Of `state` it reads only the arm.
  Start StartAt(int64_t stamp_ns, const State& state) const;

  // What the sensors say of the way to a frame. They are asked anew each time, so that a sample
  // that comes late still counts.
  struct Step {
    // Of the body's motion to the newest frame.
    Matrix6d Covariance(const State& state) const;
    // Moves the newest frame, which is like the one before, by as much.
    void Apply(State& state) const;

    RelativePoseFactor motion;   // The base's: by odometry, by being fixed, or else by coasting.
    bool from_odometry = false;  // Or from encoders on a fixed base.
    std::optional<RelativePoseFactor> gyroscope;
    std::optional<Encoders::Step> joints;
    std::vector<Factor> factors;  // All these, and gravity.
  };
  Step StepTo(int frame, const Moments& moments, const State& state) const;

  // Compares the sensors with the estimate of the newest frame, and marks it if the odometry slips.
  void Check(const State& state, Moments& moments);

  bool base_is_fixed() const { return base_is_fixed_; }
  const std::optional<Encoders>& encoders() const { return encoders_; }
  bool mount_is_wrong() const { return odometry_agreement_.Never(); }
  std::optional<Eigen::Isometry3d> OdometryAt(int64_t stamp_ns, const State& state) const;

 private:
  Step BaseStepTo(int frame, const Moments& moments, const State& state) const;
  void AddImu(int frame, const Moments& moments, const State& state, Step& step) const;
  void CheckOdometry(const State& state, Moments& moments);
  void CheckImu(const State& state, const Moments& moments);

  const std::optional<Eigen::Isometry3d> base_T_camera_;
  const bool has_base_;
  const bool base_is_fixed_;
  const Extrinsics base_;
  std::optional<Eigen::Isometry3d> body_T_imu_;
  Diagnostics& warnings_;
  std::optional<Encoders> encoders_;
  OdometryBuffer odometry_;
  ImuBuffer imu_;
  SlipDetector slip_;
  ConsistencyCheck odometry_agreement_;
  ConsistencyCheck turned_mount_agreement_;  // If the mount lacked the optical rotation.
  ConsistencyCheck gyroscope_agreement_;
  double usual_force_ = 0;  // A fading mean of the accelerometer's norm.
};

}  // namespace voxhub
