#pragma once

#include "server/estimation/factor.h"

namespace voxhub {

// The walls and the floor in view lie along the axes of the building.
struct ManhattanFactor {
  // Beyond this the walls in view are not the building's, and the factor is to be dropped.
  static constexpr double kMaxSigmas = 3;

  Residual operator()(const State& state, int frame) const {
    const double heading = state.parameters[State::kWallHeading];
    ComposedPose map_T_building{ToPose(heading * Vector6d::Unit(5))};
    map_T_building.derivative.Add(State::kParameterOffset + State::kWallHeading,
                                  Vector6d::Unit(5) * Vector6d::Unit(0).transpose());
    const ComposedPose building_T_walls =
        map_T_building.Inverse() * MapFromBody(state, frame) * Eigen::Isometry3d(body_R_walls);
    Residual residual{.value = whitener * ToMotion(building_T_walls.pose),
                      .doubt_sigmas = kMaxSigmas};
    residual.derivative.Add(whitener * MotionDerivative(building_T_walls.pose),
                            building_T_walls.derivative);
    return residual;
  }

  Eigen::Matrix3d body_R_walls;
  Matrix6d whitener;  // Of a motion of the walls. Its columns for the translation are zero.
};

}  // namespace voxhub
