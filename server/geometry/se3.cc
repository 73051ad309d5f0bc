#include "server/geometry/se3.h"

#include <cmath>

namespace voxhub {

Eigen::Matrix3d ExpSO3(const Eigen::Vector3d& rotation_vector) {
  return SO3::Exp(rotation_vector).matrix();
}

Eigen::Vector3d LogSO3(const Eigen::Matrix3d& rotation) {
  return SO3(Eigen::Quaterniond(rotation)).Log();
}

Eigen::Isometry3d Retract(const Vector6d& tangent) {
  Eigen::Isometry3d pose(ExpSO3(tangent.tail<3>()));
  pose.translation() = tangent.head<3>();
  return pose;
}

Vector6d Local(const Eigen::Isometry3d& pose) {
  return (Vector6d() << pose.translation(), LogSO3(pose.linear())).finished();
}

Matrix6d LocalJacobian(const Eigen::Isometry3d& pose) {
  Matrix6d jacobian = Matrix6d::Zero();
  jacobian.topLeftCorner<3, 3>() = pose.linear();
  jacobian.bottomRightCorner<3, 3>() = SO3::InverseRightJacobian(LogSO3(pose.linear()));
  return jacobian;
}

Matrix6d Adjoint(const Eigen::Isometry3d& a_T_b) {
  return SE3::AdjointOf(a_T_b.translation(), a_T_b.linear());
}

Matrix6d TransformCovariance(const Eigen::Isometry3d& a_T_b, const Matrix6d& covariance) {
  const Matrix6d adjoint = Adjoint(a_T_b);
  return adjoint * covariance * adjoint.transpose();
}

Matrix6d DiagonalCovariance(double sigma_m, double sigma_rad) {
  return PerAxis(sigma_m, sigma_rad).cwiseAbs2().asDiagonal();
}

Vector6d PerAxis(double translation, double rotation) {
  return {translation, translation, translation, rotation, rotation, rotation};
}

double PoseDistanceM(const Eigen::Isometry3d& a, const Eigen::Isometry3d& b) {
  constexpr double kSceneDepthM = 1.5;
  // The norm of the difference of two rotations is their small angle times the root of 2.
  return (a.translation() - b.translation()).norm() +
         kSceneDepthM * (a.linear() - b.linear()).norm() / std::sqrt(2.0);
}

Matrix6d InflateCovariance(const Matrix6d& information, const Matrix6d& covariance) {
  const Matrix6d inflated =
      (Matrix6d::Identity() + information * covariance).inverse() * information;
  return (inflated + inflated.transpose()) / 2;
}

Eigen::Isometry3d Interpolate(const Eigen::Isometry3d& from, const Eigen::Isometry3d& to,
                              double t) {
  return from * Retract(t * Local(from.inverse() * to));
}

Eigen::Isometry3d Normalized(const Eigen::Isometry3d& pose) {
  return Eigen::Translation3d(pose.translation()) * Eigen::Quaterniond(pose.linear()).normalized();
}

}  // namespace voxhub
