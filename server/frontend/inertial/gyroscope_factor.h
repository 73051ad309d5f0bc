#pragma once

#include "server/estimation/relative_pose_factor.h"

namespace voxhub {

inline constexpr Key kGyroscopeBias("gyroscope_bias");

// `turn` is what ImuBuffer gave with that bias.
inline RelativePoseFactor GyroscopeFactor(FrameIndex frame, const Eigen::Vector3d& turn,
                                          double elapsed_s, const Eigen::Matrix3d& body_R_imu,
                                          const Eigen::Vector3d& bias) {
  // These are well above a MEMS gyroscope's own noise, for vibration, scale and stamps.
  constexpr double kRadPerRootS = 0.002;
  constexpr double kShareOfTurn = 0.02;
  constexpr double kFloorRad = 0.0003;
  const double sigma =
      std::hypot(kRadPerRootS * std::sqrt(elapsed_s), kShareOfTurn * turn.norm(), kFloorRad);
  RelativePoseFactor factor{.frame = frame,
                            .sqrt_information = PerAxis(0, 1 / sigma).asDiagonal(),
                            .cauchy_scale = kDefaultCauchyScale,
                            .parameters = {{kGyroscopeBias, bias, Eigen::MatrixXd::Zero(6, 3)}}};
  factor.motion.tail<3>() = body_R_imu * turn;
  factor.parameters.front().jacobian.bottomRows<3>() = -elapsed_s * body_R_imu;
  return factor;
}

}  // namespace voxhub
