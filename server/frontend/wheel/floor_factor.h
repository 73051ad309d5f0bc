#pragma once

#include "server/frontend/sliding_window.h"

namespace voxhub {

// The base stays near one floor, and about upright. The sigmas allow for a doorstep, and for what
// that or slightly wrong extrinsics do to the tilt.
struct FloorFactor {
  LinearFactor Linearize(const Values& values) const {
    const PoseExpression map_T_base = MapFromBody(values, frame) * base.InBody(values, frame);
    const Eigen::Vector3d up = map_T_base.pose.linear().row(2);
    const double error_m = map_T_base.pose.translation().z() - height_m;
    LinearFactor linear{Eigen::Vector3d(up.x() / sigma_rad, up.y() / sigma_rad, error_m / sigma_m)};
    Eigen::Matrix<double, 3, 6> J_pose = Eigen::Matrix<double, 3, 6>::Zero();
    J_pose.topRightCorner<2, 3>() = Hat(up).topRows<2>() / sigma_rad;
    J_pose.bottomLeftCorner<1, 3>() = up / sigma_m;
    linear.jacobian.AddChain(J_pose, map_T_base.jacobian);
    linear.cauchy_scale = kDefaultCauchyScale;
    return linear;
  }

  FrameIndex frame = 0;
  double height_m = 0;  // The base is this high in the map.
  Extrinsics base;
  double sigma_m = 1;
  double sigma_rad = 1;
};

}  // namespace voxhub
