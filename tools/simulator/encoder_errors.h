// How far a simulated arm's joints are from what its encoders read.
#pragma once

#include <cstdint>
#include <optional>

#include "tools/simulator/arm.h"

namespace voxhub::sim {

// The first, if it is given, or else the second.
struct ErrorSize {
  std::optional<double> most_rad;  // Of any joint at any time.
  double usual_m = 0;              // At the arm's end, as a root mean square.
};

// A bias, a part that varies smoothly with the whole configuration, sag and backlash.
JointPath CableErrors(const Arm& arm, const JointPath& path, double duration_s,
                      const ErrorSize& size, uint64_t seed);

// The two joints that bear the most give way together, under a load that comes and goes.
struct Sag {
  static constexpr double kRatio = 0.6;  // Of the second to the first, but for its sign.

  int first = 0;
  int second = 0;
  double sign = 1;
  JointPath errors;
};
Sag SagOf(const Arm& arm, const JointPath& path, double duration_s, const ErrorSize& size);

}  // namespace voxhub::sim
