#include "server/threads/cores.h"

#include <oneapi/tbb/global_control.h>
#include <oneapi/tbb/info.h>
#include <oneapi/tbb/task_arena.h>

#include <algorithm>

namespace voxhub {

int ThreadCount(int wanted, int cores_per_thread) {
  return wanted > 0 ? wanted : std::max(2, tbb::info::default_concurrency() / cores_per_thread);
}

void RunOnOneCore(absl::FunctionRef<void()> job) {
  thread_local tbb::task_arena arena(1);
  arena.execute(job);
}

CoreLimit::CoreLimit(int cores) {
  if (cores == 0) return;
  control_ =
      std::make_shared<tbb::global_control>(tbb::global_control::max_allowed_parallelism, cores);
}

}  // namespace voxhub
