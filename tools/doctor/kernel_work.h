#pragma once

namespace voxhub {

struct Work {
  double bytes = 0;          // Read or written.
  double indexed_loads = 0;  // From addresses that depend on data.
  double operations = 0;     // On 32-bit numbers; a multiply-add is one.
};

}  // namespace voxhub
