#pragma once

#include <vector>

#include "server/estimation/extrinsics.h"
#include "server/estimation/factor.h"
#include "server/geometry/se3.h"

namespace voxhub {

// This factor holds a `part` of the body to a measured motion from the frame before.
struct RelativePoseFactor {
  // The measurement depends on this vector variable, to first order.
  struct Parameter {
    Key key;
    Eigen::VectorXd linearization_point;
    Eigen::Matrix<double, 6, Eigen::Dynamic> jacobian;
  };

  LinearFactor Linearize(const Values& values) const;

  FrameIndex frame = 0;
  Vector6d motion = Vector6d::Zero();
  Matrix6d sqrt_information = Matrix6d::Zero();
  double cauchy_scale = INFINITY;
  std::vector<Parameter> parameters;
  Extrinsics part;
};

}  // namespace voxhub
