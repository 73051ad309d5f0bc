#pragma once

#include "server/frontend/sliding_window.h"

namespace voxhub {

inline constexpr double kGravity = 9.81;
inline constexpr Key kAccelerometerBias("accelerometer_bias");

// An accelerometer feels gravity and its own acceleration. The last three frames give the second,
// so a robot that speeds up does not tilt the map.
struct GravityFactor {
  // Returns the IMU's acceleration at the middle frame, in its own axes.
  LinearFactor Acceleration(const Values& values) const {
    LinearFactor sum{Eigen::Vector3d::Zero()};
    const Extrinsics imu = body_T_imu;
    const PoseExpression imu_T_local = imu.InLocal(values, frame - 1).Inverse();
    for (const auto& [other, seconds] :
         {std::pair(frame - 2, before_s), std::pair(frame, after_s)}) {
      const PoseExpression imu_T_other = imu_T_local * imu.InLocal(values, other);
      const double scale = 2 / (seconds * (before_s + after_s));
      sum.residual += scale * imu_T_other.pose.translation();
      Eigen::MatrixXd outer = Eigen::MatrixXd::Zero(3, 6);
      outer.leftCols<3>() = scale * imu_T_other.pose.linear();
      sum.jacobian.AddChain(outer, imu_T_other.jacobian);
    }
    return sum;
  }

  // Takes the present acceleration out of the force, so that the factor moves no position.
  void FixAcceleration(const Values& values) {
    mean_force -= Acceleration(values).residual;
    accelerates = false;
  }

  LinearFactor Linearize(const Values& values) const {
    // This is in m/s^2 times the root of a second, and stands for the errors of poses and stamps.
    constexpr double kNoiseDensity = 0.3;
    LinearFactor linear =
        accelerates ? Acceleration(values) : LinearFactor{Eigen::Vector3d::Zero()};
    const PoseExpression map_T_imu = MapFromBody(values, frame - 1) * body_T_imu;
    const Eigen::Vector3d lift = kGravity * map_T_imu.pose.linear().row(2);
    linear.residual += lift + values.vector(kAccelerometerBias) - mean_force;
    Eigen::MatrixXd J_pose = Eigen::MatrixXd::Zero(3, 6);
    J_pose.rightCols<3>() = Hat(lift);
    linear.jacobian.AddChain(J_pose, map_T_imu.jacobian);
    linear.jacobian.Add(kAccelerometerBias, Eigen::MatrixXd::Identity(3, 3));
    const double weight = std::sqrt((before_s + after_s) / 2) / kNoiseDensity;
    linear.residual *= weight;
    for (Jacobian::Block& block : linear.jacobian.blocks) block.matrix *= weight;
    linear.cauchy_scale = kDefaultCauchyScale;
    return linear;
  }

  FrameIndex frame = 0;
  Eigen::Vector3d mean_force;
  double before_s = 0;
  double after_s = 0;
  Eigen::Isometry3d body_T_imu;
  bool accelerates = true;
};

}  // namespace voxhub
