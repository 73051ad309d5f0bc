#pragma once

#include "server/estimation/extrinsics.h"
#include "server/estimation/factor.h"

namespace voxhub {

// A measured motion of the body, or of a `part` of it, since the frame before.
struct RelativePoseFactor {
  Residual operator()(const State& state, int frame) const {
    const PoseExpression last_T_body =
        part.InLocal(state, frame - 1).Inverse() * part.InLocal(state, frame);
    const Vector6d change = state.parameters.segment<6>(first_parameter) - measured_with;
    Residual residual{
        .value = sqrt_information * (Local(last_T_body.pose) - motion - by_parameters * change),
        .cauchy_scale = cauchy_scale};
    residual.derivative.Add(sqrt_information * LocalJacobian(last_T_body.pose),
                            last_T_body.derivative);
    if (!by_parameters.isZero(0)) {
      residual.derivative.Add(State::kParameterOffset + first_parameter,
                              -sqrt_information * by_parameters);
    }
    return residual;
  }

  Vector6d motion = Vector6d::Zero();
  Matrix6d sqrt_information = Matrix6d::Zero();
  double cauchy_scale = INFINITY;
  // How `motion` would change with six of the sensor's parameters, and the values that it was
  // worked out with.
  int first_parameter = 0;
  Matrix6d by_parameters = Matrix6d::Zero();
  Vector6d measured_with = Vector6d::Zero();
  Extrinsics part;
};

}  // namespace voxhub
