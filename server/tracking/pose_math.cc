#include "server/tracking/pose_math.h"

namespace voxhub {

Eigen::Isometry3d ToPose(const Vector6d& motion) {
  const Eigen::Vector3d rotation = motion.tail<3>();
  return Eigen::Translation3d(motion.head<3>()) *
         Eigen::AngleAxisd(rotation.norm(), rotation.normalized());
}

Vector6d ToMotion(const Eigen::Isometry3d& pose) {
  const Eigen::AngleAxisd rotation(pose.linear());
  Vector6d motion;
  motion << pose.translation(), rotation.angle() * rotation.axis();
  return motion;
}

Eigen::Isometry3d Interpolate(const Eigen::Isometry3d& from, const Eigen::Isometry3d& to,
                              double t) {
  return from * ToPose(t * ToMotion(from.inverse() * to));
}

Eigen::Isometry3d Normalized(const Eigen::Isometry3d& pose) {
  return Eigen::Translation3d(pose.translation()) * Eigen::Quaterniond(pose.linear()).normalized();
}

}  // namespace voxhub
