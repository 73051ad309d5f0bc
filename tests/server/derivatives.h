// For comparing factors with their numerical derivatives.
#pragma once

#include <functional>

#include "server/estimation/values.h"
#include "tools/simulator/random.h"

namespace voxhub {

inline Vector6d Random(int seed, int key) {
  Vector6d v;
  for (int i = 0; i < 6; ++i) v[i] = sim::Normal(seed, key, i);
  return v;
}

inline State RandomState(int seed) {
  State state{.map_T_local = Retract(0.3 * Random(seed, 0))};
  state.parameters << 0.05 * Random(seed, 1), 0.05 * Random(seed, 2);
  for (int i = 0; i < 3; ++i) state.local_T_body.push_back(Retract(0.4 * Random(seed, 3 + i)));
  return state;
}

// Of any function of the state, by central differences.
inline Eigen::MatrixXd Numerically(const State& state,
                                   const std::function<Eigen::VectorXd(const State&)>& function) {
  constexpr double kStep = 1e-6;
  Eigen::MatrixXd jacobian(function(state).size(), state.size());
  for (int i = 0; i < state.size(); ++i) {
    State ahead = state;
    State behind = state;
    ahead.Move(kStep * Eigen::VectorXd::Unit(state.size(), i));
    behind.Move(-kStep * Eigen::VectorXd::Unit(state.size(), i));
    jacobian.col(i) = (function(ahead) - function(behind)) / (2 * kStep);
  }
  return jacobian;
}

}  // namespace voxhub
