#include "server/frontend/inertial/preintegration.h"

#include "server/geometry/se3.h"

namespace voxhub {

void PreintegratedImu::Integrate(const ImuSlice& slice, const ImuOptions& noise) {
  using Eigen::Matrix3d;
  const double dt = slice.seconds;
  const Eigen::Vector3d angle = (slice.angular_velocity - gyroscope_bias) * dt;
  const Eigen::Vector3d force = slice.specific_force - accelerometer_bias;
  const Matrix3d half = ExpSO3(angle / 2);
  const Matrix3d middle = rotation * half;

  // A carries the error over the slice. B_gyroscope and B_accelerometer add that of each reading.
  const Matrix3d J_middle = -middle * Hat(force);
  Matrix9d A = Matrix9d::Identity();
  A.topLeftCorner<3, 3>() = (half * half).transpose();
  A.block<3, 3>(6, 0) = dt * J_middle * half.transpose();
  A.block<3, 3>(3, 0) = dt / 2 * A.block<3, 3>(6, 0);
  A.block<3, 3>(3, 6) = dt * Matrix3d::Identity();
  const Matrix3d J_rate = J_middle * SO3::RightJacobian(angle / 2) * dt / 2;
  Matrix93d B_gyroscope;
  B_gyroscope << dt * SO3::RightJacobian(angle), dt * dt / 2 * J_rate, dt * J_rate;
  Matrix93d B_accelerometer;
  B_accelerometer << Matrix3d::Zero(), dt * dt / 2 * middle, dt * middle;

  const auto variance = [dt](double density, double sigma) {
    return density * density / dt + sigma * sigma;
  };
  const double rate_variance =
      variance(noise.gyroscope_noise_density, slice.angular_velocity_sigma);
  const double force_variance =
      variance(noise.accelerometer_noise_density, slice.specific_force_sigma);
  const Matrix9d half_carried = A.lazyProduct(covariance);
  covariance = half_carried.lazyProduct(A.transpose()) +
               rate_variance * B_gyroscope.lazyProduct(B_gyroscope.transpose()) +
               force_variance * B_accelerometer.lazyProduct(B_accelerometer.transpose());
  // White noise also varies within the slice, which moves the position and not the velocity.
  covariance.diagonal().segment<3>(3).array() += force_variance * std::pow(dt, 4) / 12;
  J_gyroscope_bias = Matrix93d(A.lazyProduct(J_gyroscope_bias) - B_gyroscope);
  J_accelerometer_bias = Matrix93d(A.lazyProduct(J_accelerometer_bias) - B_accelerometer);

  position += dt * velocity + dt * dt / 2 * (middle * force);
  velocity += dt * (middle * force);
  rotation = middle * half;
  seconds += dt;
}

// The interval loses a moment at its start, which also turns its frame, and gains one at its end.
Vector9d TimeOffsetJacobian(const PreintegratedImu& imu, const ImuSlice& first,
                            const ImuSlice& last) {
  const Eigen::Vector3d first_rate = first.angular_velocity - imu.gyroscope_bias;
  const Eigen::Vector3d first_force = first.specific_force - imu.accelerometer_bias;
  Vector9d jacobian;
  jacobian << last.angular_velocity - imu.gyroscope_bias - imu.rotation.transpose() * first_rate,
      imu.velocity - imu.seconds * first_force - first_rate.cross(imu.position),
      imu.rotation * (last.specific_force - imu.accelerometer_bias) - first_force -
          first_rate.cross(imu.velocity);
  return jacobian;
}

}  // namespace voxhub
