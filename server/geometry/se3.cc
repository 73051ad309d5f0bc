#include "server/geometry/se3.h"

#include <cmath>

namespace voxhub {

Eigen::Matrix3d Hat(const Eigen::Vector3d& v) {
  return (Eigen::Matrix3d() << 0, -v.z(), v.y(), v.z(), 0, -v.x(), -v.y(), v.x(), 0).finished();
}

Eigen::Matrix3d ToRotation(const Eigen::Vector3d& rotation_vector) {
  return Eigen::AngleAxisd(rotation_vector.norm(), rotation_vector.normalized()).matrix();
}

Eigen::Vector3d ToRotationVector(const Eigen::Matrix3d& rotation) {
  const Eigen::AngleAxisd turn(rotation);
  return turn.angle() * turn.axis();
}

Eigen::Isometry3d Retract(const Vector6d& motion) {
  Eigen::Isometry3d pose(ToRotation(motion.tail<3>()));
  pose.translation() = motion.head<3>();
  return pose;
}

Vector6d Local(const Eigen::Isometry3d& pose) {
  return (Vector6d() << pose.translation(), ToRotationVector(pose.linear())).finished();
}

Matrix6d LocalJacobian(const Eigen::Isometry3d& pose) {
  const Eigen::Vector3d rotation = ToRotationVector(pose.linear());
  const double angle = rotation.norm();
  const Eigen::Matrix3d skew = Hat(rotation);
  // The inverse of the right Jacobian of SO(3), whose last coefficient tends to 1/12.
  const double bend =
      angle < 1e-4 ? 1.0 / 12 : (1 - angle / 2 / std::tan(angle / 2)) / (angle * angle);
  Matrix6d derivative = Matrix6d::Zero();
  derivative.topLeftCorner<3, 3>() = pose.linear();
  derivative.bottomRightCorner<3, 3>() =
      Eigen::Matrix3d::Identity() + skew / 2 + bend * skew * skew;
  return derivative;
}

Matrix6d Adjoint(const Eigen::Isometry3d& a_T_b) {
  Matrix6d adjoint = Matrix6d::Zero();
  adjoint.topLeftCorner<3, 3>() = adjoint.bottomRightCorner<3, 3>() = a_T_b.linear();
  adjoint.topRightCorner<3, 3>() = Hat(a_T_b.translation()) * a_T_b.linear();
  return adjoint;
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
  const Matrix6d blurred =
      (Matrix6d::Identity() + information * covariance).inverse() * information;
  return (blurred + blurred.transpose()) / 2;
}

Eigen::Isometry3d Interpolate(const Eigen::Isometry3d& from, const Eigen::Isometry3d& to,
                              double t) {
  return from * Retract(t * Local(from.inverse() * to));
}

Eigen::Isometry3d Normalized(const Eigen::Isometry3d& pose) {
  return Eigen::Translation3d(pose.translation()) * Eigen::Quaterniond(pose.linear()).normalized();
}

}  // namespace voxhub
