#pragma once

#include <string>
#include <utility>

namespace voxhub {

struct Work {
  double bytes = 0;          // Read or written.
  double indexed_loads = 0;  // From addresses that depend on data.
  double operations = 0;     // On 32-bit numbers; a multiply-add is one.
};

// What all cores together can do in a second.
struct MachineLimits {
  static MachineLimits Measure();

  // In seconds, with the name of the resource that sets it.
  std::pair<double, std::string> LeastTimeFor(const Work& work) const;
  std::string Describe() const;

  Work per_second;
};

}  // namespace voxhub
