#pragma once

#include <memory>

#include "absl/functional/function_ref.h"

namespace voxhub {

// Returns `wanted`, or for 0 one thread for so many of the cores that this process may use. That is
// at least two, so that one slow job does not hold up all others.
int ThreadCount(int wanted, int cores_per_thread);

// Runs a job whose kernels all stay on the calling thread. Those of one frame are so short that
// other cores would spin for a third of the time that they help.
void RunOnOneCore(absl::FunctionRef<void()> job);

// While it lives, the kernels of a job spread over at most so many cores. 0 sets no limit.
class CoreLimit {
 public:
  explicit CoreLimit(int cores);

 private:
  std::shared_ptr<void> control_;
};

}  // namespace voxhub
