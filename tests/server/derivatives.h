// These help to compare factors with their numerical derivatives.
#pragma once

#include <gtest/gtest.h>

#include <functional>

#include "server/frontend/sliding_window.h"
#include "tools/simulator/random.h"

namespace voxhub {

inline Vector6d Random(int seed, int key) {
  Vector6d v;
  for (int i = 0; i < 6; ++i) v[i] = sim::Normal(seed, key, i);
  return v;
}

// Returns `map_T_local` and the poses of frames 0 to 2.
inline Values RandomPoses(int seed) {
  Values values;
  values.Set(kMapFromLocal, Retract(0.3 * Random(seed, 0)));
  for (int i = 0; i < 3; ++i) values.Set(BodyPose(i), Retract(0.4 * Random(seed, 3 + i)));
  return values;
}

// Returns the Jacobian of any function of the values, by central differences.
inline Eigen::MatrixXd Numerically(const Values& values,
                                   const std::function<Eigen::VectorXd(const Values&)>& function) {
  constexpr double kStep = 1e-6;
  Eigen::MatrixXd jacobian(function(values).size(), values.dimension());
  for (int i = 0; i < values.dimension(); ++i) {
    Values ahead = values;
    Values behind = values;
    ahead.Retract(kStep * Eigen::VectorXd::Unit(values.dimension(), i));
    behind.Retract(-kStep * Eigen::VectorXd::Unit(values.dimension(), i));
    jacobian.col(i) = (function(ahead) - function(behind)) / (2 * kStep);
  }
  return jacobian;
}

inline Eigen::MatrixXd DenseJacobian(const LinearFactor& linear, const Values& values) {
  return linear.jacobian.ToMatrix(static_cast<int>(linear.residual.size()), values);
}

inline void ExpectNumericalJacobian(const char* name, const Factor& factor, const Values& values) {
  const Eigen::MatrixXd expected =
      Numerically(values, [&factor](const Values& v) { return factor.Linearize(v).residual; });
  EXPECT_GT(expected.norm(), 0) << name;
  EXPECT_TRUE(DenseJacobian(factor.Linearize(values), values).isApprox(expected, 1e-6)) << name;
}

}  // namespace voxhub
