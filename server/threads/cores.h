#pragma once

#include <memory>

namespace voxhub {

// Returns `wanted`, or for 0 one thread for so many of the cores that this process may use. That is
// at least two, so that one slow job does not hold up all others.
int ThreadCount(int wanted, int cores_per_thread);

// While it lives, the kernels of a job spread over at most so many cores. 0 sets no limit.
class CoreLimit {
 public:
  explicit CoreLimit(int cores);

 private:
  std::shared_ptr<void> control_;
};

}  // namespace voxhub
