#pragma once

#include "server/estimation/extrinsics.h"
#include "server/estimation/factor.h"

namespace voxhub {

// The base stays near one floor, and about upright.
struct FloorFactor {
  Residual operator()(const State& state, int frame) const {
    // A doorstep, and what that or a mount that is a little off does to the tilt.
    constexpr double kSigmaM = 0.02;
    constexpr double kSigmaRad = 0.05;
    const PoseExpression map_T_base = MapFromBody(state, frame) * base.InBody(state, frame);
    const Eigen::Vector3d up = map_T_base.pose.linear().row(2);
    Residual residual{.cauchy_scale = kDefaultCauchyScale};
    residual.value.head<3>() << up.head<2>() / kSigmaRad,
        (map_T_base.pose.translation().z() - height_m) / kSigmaM;
    Matrix6d outer = Matrix6d::Zero();
    outer.block<2, 3>(0, 3) = Hat(up).topRows<2>() / kSigmaRad;
    outer.block<1, 3>(2, 0) = up / kSigmaM;
    residual.derivative.Add(outer, map_T_base.derivative);
    return residual;
  }

  double height_m = 0;  // Of the base in the map.
  Extrinsics base;
};

}  // namespace voxhub
