#pragma once

#include <string>
#include <utility>

#include "tools/doctor/kernel_work.h"

namespace voxhub {

// What all cores together can do in a second.
struct MachineLimits {
  static MachineLimits Measure();

  // In seconds, with the name of the resource that sets it.
  std::pair<double, std::string> LeastTimeFor(const Work& work) const;
  std::string Describe() const;

  Work per_second;
};

}  // namespace voxhub
