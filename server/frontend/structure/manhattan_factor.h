#pragma once

#include "server/frontend/sliding_window.h"

namespace voxhub {

// The building's x axis has this angle about the map's z axis.
inline constexpr Key kManhattanHeading("manhattan_heading");

// The walls and the floor in view lie along the axes of the building.
struct ManhattanFactor {
  // Beyond so many sigmas, the walls in view are not the building's.
  static constexpr double kMaxSigmas = 3;

  LinearFactor Linearize(const Values& values) const {
    PoseExpression map_T_building{Retract(values.scalar(kManhattanHeading) * Vector6d::Unit(5))};
    map_T_building.jacobian.Add(kManhattanHeading, Vector6d::Unit(5));
    const PoseExpression building_T_walls =
        map_T_building.Inverse() * MapFromBody(values, frame) * Eigen::Isometry3d(body_R_walls);
    LinearFactor linear{weights.cwiseProduct(Local(building_T_walls.pose).tail<3>())};
    const Eigen::Matrix<double, 3, 6> J_pose =
        weights.asDiagonal() * LocalJacobian(building_T_walls.pose).bottomRows<3>();
    linear.jacobian.AddChain(J_pose, building_T_walls.jacobian);
    linear.cauchy_scale = kMaxSigmas;
    return linear;
  }

  FrameIndex frame = 0;
  Eigen::Matrix3d body_R_walls;
  Eigen::Vector3d
      weights;  // Each is one over the sigma of the rotation about an axis of the walls.
};

}  // namespace voxhub
