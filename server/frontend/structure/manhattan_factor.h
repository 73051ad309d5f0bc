#pragma once

#include "server/estimation/factor.h"

namespace voxhub {

// The walls and the floor in view lie along the axes of the building.
struct ManhattanFactor {
  // Beyond this the walls in view are not the building's, and the factor is to be dropped.
  static constexpr double kMaxSigmas = 3;

  Residual operator()(const State& state, int frame) const {
    const double heading = state.parameters[State::kWallHeading];
    PoseExpression map_T_building{Retract(heading * Vector6d::Unit(5))};
    map_T_building.derivative.Add(State::kParameterOffset + State::kWallHeading,
                                  Vector6d::Unit(5) * Vector6d::Unit(0).transpose());
    const PoseExpression building_T_walls =
        map_T_building.Inverse() * MapFromBody(state, frame) * Eigen::Isometry3d(body_R_walls);
    Residual residual{.value = sqrt_information * Local(building_T_walls.pose),
                      .cauchy_scale = kMaxSigmas};
    residual.derivative.Add(sqrt_information * LocalJacobian(building_T_walls.pose),
                            building_T_walls.derivative);
    return residual;
  }

  Eigen::Matrix3d body_R_walls;
  Matrix6d sqrt_information;  // Of a motion of the walls. Its columns for the translation are zero.
};

}  // namespace voxhub
