// A block kernel gives each leaf or tile a block of threads, which share some memory.
//
// It is `RunBlock(launch, index, shared, block)`, and is written in phases: the calls of `block`.
// A phase is spread over the threads, between two barriers. All threads run the code between
// phases, so that code must only read. The host then gets the same result from plain loops.
#pragma once

#include "gpu/kernels/access.h"

namespace voxhub::gpu {

// A block kernel specializes this with its `kThreads` and its variables, which start undefined.
template <typename Kernel>
struct SharedMemory {};

template <typename Kernel>
concept BlockKernel = requires {
  SharedMemory<Kernel>::kThreads;
};

// Both corners belong to it. It must not be empty.
struct IndexBox {
  VOXHUB_KERNEL int size() const {
    return (high.x - low.x + 1) * (high.y - low.y + 1) * (high.z - low.z + 1);
  }
  VOXHUB_KERNEL Int3 At(int index) const {
    const int width = high.x - low.x + 1;
    const int height = high.y - low.y + 1;
    return {low.x + index % width, low.y + index / width % height, low.z + index / width / height};
  }

  Int3 low;
  Int3 high;
};

// Returns how many work items or blocks a launch has. Only the device may know that.
template <typename Kernel>
VOXHUB_KERNEL int CountOf(const Kernel& kernel, int size) {
  if constexpr (requires { kernel.leaves.count; }) {
    if (kernel.leaves.count) return kernel.leaves.count[0] * Kernel::kItemsPerLeaf;
  }
  return size;
}

}  // namespace voxhub::gpu
