// This is IMU preintegration on the manifold, after Forster, Carlone, Dellaert and Scaramuzza.
#pragma once

#include <Eigen/Core>

#include "server/options.h"

namespace voxhub {

using Vector9d = Eigen::Matrix<double, 9, 1>;
using Matrix9d = Eigen::Matrix<double, 9, 9>;
using Matrix93d = Eigen::Matrix<double, 9, 3>;

// This is a short time over which the IMU's readings are taken to be constant.
struct ImuSlice {
  double seconds = 0;
  Eigen::Vector3d angular_velocity;
  Eigen::Vector3d specific_force;
  // The readings are interpolated or extrapolated, and may be off by this much beyond their noise.
  double angular_velocity_sigma = 0;
  double specific_force_sigma = 0;
};

// This sums up the samples of an interval as one motion, in the IMU's frame at its start and as if
// in free fall. It depends on no pose or velocity, and on the biases only to first order.
//
// An error has nine rows: a rotation vector that multiplies `rotation` on the right, then the
// position, then the velocity.
struct PreintegratedImu {
  // Appends a slice by the midpoint rule.
  void Integrate(const ImuSlice& slice, const ImuOptions& noise);

  // These are subtracted from the readings.
  Eigen::Vector3d gyroscope_bias = Eigen::Vector3d::Zero();
  Eigen::Vector3d accelerometer_bias = Eigen::Vector3d::Zero();

  double seconds = 0;
  Eigen::Matrix3d rotation = Eigen::Matrix3d::Identity();
  Eigen::Vector3d position = Eigen::Vector3d::Zero();
  Eigen::Vector3d velocity = Eigen::Vector3d::Zero();
  Matrix9d covariance = Matrix9d::Zero();
  Matrix93d J_gyroscope_bias = Matrix93d::Zero();
  Matrix93d J_accelerometer_bias = Matrix93d::Zero();
};

// Returns how the result changes for each second that its interval is moved later. `first` and
// `last` are the readings at its two ends.
Vector9d TimeOffsetJacobian(const PreintegratedImu& imu, const ImuSlice& first,
                            const ImuSlice& last);

}  // namespace voxhub
