#pragma once

#include <cmath>

#include "server/estimation/relative_pose_factor.h"

namespace voxhub {

// `turn` is what ImuBuffer gave, with the bias of `parameters`.
inline RelativePoseFactor GyroscopeFactor(const Eigen::Vector3d& turn, double elapsed_s,
                                          const Eigen::Matrix3d& body_R_imu,
                                          const State::Parameters& parameters) {
  // Well above a MEMS gyroscope's own noise, for vibration, scale and stamps that are a little off.
  constexpr double kRadPerRootS = 0.002;
  constexpr double kShareOfTurn = 0.02;
  constexpr double kFloorRad = 0.0003;
  const double sigma =
      std::hypot(kRadPerRootS * std::sqrt(elapsed_s), kShareOfTurn * turn.norm(), kFloorRad);
  RelativePoseFactor factor{.sqrt_information = PerAxis(0, 1 / sigma).asDiagonal(),
                            .cauchy_scale = kDefaultCauchyScale,
                            .first_parameter = State::kGyroscopeBias,
                            .measured_with = parameters.segment<6>(State::kGyroscopeBias)};
  factor.motion.tail<3>() = body_R_imu * turn;
  factor.by_parameters.bottomLeftCorner<3, 3>() = -elapsed_s * body_R_imu;
  return factor;
}

}  // namespace voxhub
