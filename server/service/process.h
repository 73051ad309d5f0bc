#pragma once

#include <cstddef>

namespace voxhub {

// Of this process, now.
struct ProcessUse {
  static ProcessUse Measure();

  size_t resident_bytes = 0;
  size_t thread_count = 0;
  size_t descriptor_count = 0;
  double processor_s = 0;
};

}  // namespace voxhub
