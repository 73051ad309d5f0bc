#pragma once

#include <Eigen/Core>

#include "server/estimation/factor.h"

namespace voxhub {

// These are the Gauss-Newton equations H step = -g, in the step of some Values.
struct NormalEquations {
  explicit NormalEquations(const Values& values);

  // Adds J'WJ to H and J'Wr to g, with the weight W of iteratively reweighted least squares.
  void Add(const LinearFactor& factor, const Values& values);

  Eigen::MatrixXd hessian;
  Eigen::VectorXd gradient;
};

}  // namespace voxhub
