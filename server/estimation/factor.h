#pragma once

#include <cmath>
#include <functional>

#include "server/estimation/pose_expression.h"

namespace voxhub {

// Beyond this, a sensor has more likely failed than erred.
inline constexpr double kDefaultCauchyScale = 3;

// Up to six errors, each in units of its sigma. Rows that are not needed are zero.
struct Residual {
  Vector6d value = Vector6d::Zero();
  Derivative derivative;
  // The scale of a Cauchy loss: at this norm the residual has half its weight.
  double cauchy_scale = INFINITY;
};

// A term of the tracking problem. It belongs to one frame of the window, and may also read the two
// before. The kinds are in factors/.
using Factor = std::function<Residual(const State& state, int frame)>;

}  // namespace voxhub
