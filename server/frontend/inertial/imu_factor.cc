#include "server/frontend/inertial/imu_factor.h"

#include <Eigen/Cholesky>

#include "server/frontend/sliding_window.h"

namespace voxhub {
namespace {

Eigen::Vector3d GravityInLocal(const Values& values, double gravity) {
  return -gravity * values.pose(kMapFromLocal).linear().row(2);
}

}  // namespace

ImuFactor::State ImuFactor::Predict(const Values& values) const {
  const Eigen::Isometry3d start = values.pose(BodyPose(frame - 1)) * body_T_imu;
  const Eigen::Vector3d velocity = values.vector(ImuVelocity(frame - 1));
  const Eigen::Vector3d fall = imu.seconds * GravityInLocal(values, gravity);
  State end{start, velocity + fall + start.linear() * imu.velocity};
  end.local_T_imu.translation() +=
      imu.seconds * (velocity + fall / 2) + start.linear() * imu.position;
  end.local_T_imu.linear() = start.linear() * imu.rotation;
  return end;
}

LinearFactor ImuFactor::Linearize(const Values& values) const {
  using Eigen::Matrix3d;
  using Eigen::Vector3d;
  const Extrinsics extrinsics = body_T_imu;
  const PoseExpression from = extrinsics.InLocal(values, frame - 1);
  const PoseExpression to = extrinsics.InLocal(values, frame);
  const Matrix3d from_R_local = from.pose.linear().transpose();
  const Matrix3d from_R_to = from_R_local * to.pose.linear();
  const Vector3d from_velocity = values.vector(ImuVelocity(frame - 1));
  const Vector3d g = GravityInLocal(values, gravity);
  const double dt = imu.seconds;

  const Vector9d correction =
      imu.J_gyroscope_bias * Vector3d(values.vector(kGyroscopeBias) - imu.gyroscope_bias) +
      imu.J_accelerometer_bias *
          Vector3d(values.vector(kAccelerometerBias) - imu.accelerometer_bias) +
      J_time_offset * (values.scalar(kImuTimeOffset) - time_offset_s);
  const Matrix3d rotation_error =
      (imu.rotation * ExpSO3(correction.head<3>())).transpose() * from_R_to;
  const Vector3d position = from_R_local * (to.pose.translation() - from.pose.translation() -
                                            dt * from_velocity - dt * dt / 2 * g);
  const Vector3d velocity =
      from_R_local * Vector3d(values.vector(ImuVelocity(frame)) - from_velocity - dt * g);
  Vector9d error;
  error << LogSO3(rotation_error), position - imu.position - correction.segment<3>(3),
      velocity - imu.velocity - correction.tail<3>();

  const Matrix3d zero = Matrix3d::Zero();
  const Matrix3d J_log = SO3::InverseRightJacobian(error.head<3>());
  Eigen::Matrix<double, 9, 6> J_from;
  J_from << zero, -J_log * from_R_to.transpose(), -Matrix3d::Identity(), Hat(position), zero,
      Hat(velocity);
  Eigen::Matrix<double, 9, 6> J_to;
  J_to << zero, J_log, from_R_to, zero, zero, zero;
  Eigen::Matrix<double, 9, 6> J_map;
  const Matrix3d J_fall = -dt * from_R_local * Hat(g);
  J_map << zero, zero, zero, dt / 2 * J_fall, zero, J_fall;
  Matrix93d J_from_velocity;
  J_from_velocity << zero, -dt * from_R_local, -from_R_local;
  Matrix93d J_to_velocity;
  J_to_velocity << zero, zero, from_R_local;
  Matrix9d J_correction = -Matrix9d::Identity();
  J_correction.topLeftCorner<3, 3>() =
      -J_log * rotation_error.transpose() * SO3::RightJacobian(correction.head<3>());

  // The whitening is lower triangular, so its first three rows are those of the rotation alone.
  const Eigen::MatrixXd covariance = imu.covariance;
  Eigen::MatrixXd whole = Eigen::MatrixXd::Identity(9, 9);
  covariance.llt().matrixL().solveInPlace(whole);
  const Eigen::MatrixXd whiten = whole.topRows(rotation_only ? 3 : 9);
  const auto whitened = [&whiten](const MatrixRef& m) -> Eigen::MatrixXd {
    return whiten.lazyProduct(m);
  };
  // The norm of noise alone grows with the root of the rows.
  LinearFactor linear{.residual = whitened(error),
                      .cauchy_scale = kDefaultCauchyScale * (rotation_only ? 1 : std::sqrt(3))};
  linear.jacobian.AddChain(whitened(J_from), from.jacobian);
  linear.jacobian.AddChain(whitened(J_to), to.jacobian);
  linear.jacobian.Add(kMapFromLocal, whitened(J_map));
  linear.jacobian.Add(ImuVelocity(frame - 1), whitened(J_from_velocity));
  linear.jacobian.Add(ImuVelocity(frame), whitened(J_to_velocity));
  Jacobian J_parameters;
  J_parameters.Add(kGyroscopeBias, imu.J_gyroscope_bias);
  J_parameters.Add(kAccelerometerBias, imu.J_accelerometer_bias);
  J_parameters.Add(kImuTimeOffset, J_time_offset);
  linear.jacobian.AddChain(whitened(J_correction), J_parameters);
  return linear;
}

LinearFactor WeakVelocityPrior::Linearize(const Values& values) const {
  // This is in m/s, and faster than any robot that carries a depth camera.
  constexpr double kSigma = 30;
  LinearFactor linear{values.vector(ImuVelocity(frame)) / kSigma};
  linear.jacobian.Add(ImuVelocity(frame), Eigen::MatrixXd::Identity(3, 3) / kSigma);
  return linear;
}

}  // namespace voxhub
