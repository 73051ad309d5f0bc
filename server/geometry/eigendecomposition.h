// Eigenvalues of symmetric 6x6 matrices. The solvers are slow to compile, so they are kept here.
#pragma once

#include "server/geometry/se3.h"

namespace voxhub {

struct Eigendecomposition {
  Vector6d values;   // Rising.
  Matrix6d vectors;  // A column for each.
};

Eigendecomposition Eigendecompose(const Matrix6d& symmetric);
// The solutions of `symmetric` v = value `positive` v, scaled so that v' `positive` v is 1.
Eigendecomposition Eigendecompose(const Matrix6d& symmetric, const Matrix6d& positive);

// Both take a positive definite matrix. The second gives the W with W'W = covariance^-1.
Matrix6d Inverted(const Matrix6d& positive);
Matrix6d SqrtInformation(const Matrix6d& covariance);

}  // namespace voxhub
