#pragma once

#include <cmath>

#include "server/estimation/factor.h"

namespace voxhub {

inline constexpr double kGravity = 9.81;

// An accelerometer feels gravity and its own acceleration. The last three frames give the second,
// so a robot that speeds up does not tilt the map.
struct GravityFactor {
  // Of the IMU at the middle frame, in its own axes: the first three rows.
  Residual Acceleration(const State& state, int frame) const {
    Residual sum;
    const PoseExpression imu_T_local = (LocalFromBody(state, frame - 1) * body_T_imu).Inverse();
    for (const auto& [other, seconds] :
         {std::pair(frame - 2, before_s), std::pair(frame, after_s)}) {
      const PoseExpression imu_T_other = imu_T_local * LocalFromBody(state, other) * body_T_imu;
      const double scale = 2 / (seconds * (before_s + after_s));
      sum.value.head<3>() += scale * imu_T_other.pose.translation();
      Matrix6d outer = Matrix6d::Zero();
      outer.topLeftCorner<3, 3>() = scale * imu_T_other.pose.linear();
      sum.derivative.Add(outer, imu_T_other.derivative);
    }
    return sum;
  }

  // Takes the acceleration out of the force as it is now, so that the factor moves no position.
  void FixAcceleration(const State& state, int frame) {
    mean_force -= Acceleration(state, frame).value.head<3>();
    accelerates = false;
  }

  Residual operator()(const State& state, int frame) const {
    // In m/s^2 times the root of a second. It stands for the error of the poses and their stamps.
    constexpr double kNoiseDensity = 0.3;
    Residual residual = accelerates ? Acceleration(state, frame) : Residual();
    const PoseExpression map_T_imu = MapFromBody(state, frame - 1) * body_T_imu;
    const Eigen::Vector3d lift = kGravity * map_T_imu.pose.linear().row(2);
    residual.value.head<3>() +=
        lift + state.parameters.segment<3>(State::kAccelerometerBias) - mean_force;
    Matrix6d by_pose = Matrix6d::Zero();
    by_pose.topRightCorner<3, 3>() = Hat(lift);
    residual.derivative.Add(by_pose, map_T_imu.derivative);
    residual.derivative.Add(State::kParameterOffset + State::kAccelerometerBias,
                            PerAxis(1, 0).asDiagonal());

    const double weight = std::sqrt((before_s + after_s) / 2) / kNoiseDensity;
    residual.value *= weight;
    for (Derivative::Block& block : residual.derivative.blocks) block.matrix *= weight;
    residual.cauchy_scale = kDefaultCauchyScale;
    return residual;
  }

  Eigen::Vector3d mean_force;  // See ImuBuffer.
  // From the first frame to the second, and on to the third.
  double before_s = 0;
  double after_s = 0;
  Eigen::Isometry3d body_T_imu;
  bool accelerates = true;
};

}  // namespace voxhub
