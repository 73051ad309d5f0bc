#pragma once

#include "server/estimation/factor.h"
#include "server/frontend/inertial/preintegration.h"

namespace voxhub {

inline constexpr Key kGyroscopeBias("gyroscope_bias");
inline constexpr Key kAccelerometerBias("accelerometer_bias");
// A frame's stamp, plus the option `time_offset_s`, plus so many seconds is the IMU's stamp.
inline constexpr Key kImuTimeOffset("imu_time_offset");
// This is the IMU's velocity in the local frame.
constexpr Key ImuVelocity(FrameIndex frame) { return {"imu_velocity", frame}; }

// This factor ties the poses and velocities of two frames to the samples between them. Gravity is
// along the map's z axis, so the factor also estimates the tilt of `map_T_local`.
struct ImuFactor {
  LinearFactor Linearize(const Values& values) const;

  struct State {
    Eigen::Isometry3d local_T_imu;
    Eigen::Vector3d velocity;
  };
  // Returns where the samples take the IMU from the frame before. It reads no variable of `frame`.
  State Predict(const Values& values) const;

  FrameIndex frame = 0;
  Eigen::Isometry3d body_T_imu;
  double gravity = 0;
  PreintegratedImu imu;
  // The interval was cut with this value of kImuTimeOffset, and depends on it by this Jacobian.
  double time_offset_s = 0;
  Vector9d J_time_offset = Vector9d::Zero();
  // Without the accelerometer, the factor has only the three rows of the rotation.
  bool rotation_only = false;
};

// This prior only keeps a velocity defined where no ImuFactor reaches it.
struct WeakVelocityPrior {
  LinearFactor Linearize(const Values& values) const;

  FrameIndex frame = 0;
};

}  // namespace voxhub
