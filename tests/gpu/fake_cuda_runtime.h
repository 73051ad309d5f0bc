// The CUDA runtime's memory calls, on host memory. With it gpu/cuda/ runs whole without a GPU.
#pragma once

#include <cstddef>
#include <cstdint>

namespace voxhub::gpu {

struct FakeGpu {
  size_t largest_allocation = SIZE_MAX;  // More fails.
  size_t allocations = 0;
  size_t downloaded_bytes = 0;
  int selected_gpu = 0;
};

// This thread's.
FakeGpu& Fake();

}  // namespace voxhub::gpu
