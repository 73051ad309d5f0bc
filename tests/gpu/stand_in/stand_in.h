// This is a stand-in for the CUDA runtime and the GPU, with which gpu/cuda/ runs whole on the host.
//
// It takes the freedoms that a GPU has. Work is held until the host waits for it. Streams, blocks
// and threads run in shuffled order. New memory is garbage, and the host faults on device memory.
#pragma once

#include <cuda_runtime_api.h>

#include <array>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <random>

#include "gpu/device.h"

namespace voxhub::gpu::stand_in {

struct Counts {
  template <typename Kernel>
  size_t RunsOf() const {
    return runs[Launch(Kernel()).index()];
  }

  std::array<size_t, std::variant_size_v<Launch>> runs{};
  size_t launches = 0;
  size_t waits = 0;
  size_t pool_allocations = 0;
  size_t driver_allocations = 0;  // These are of streams and of pinned memory.
  size_t uploaded_bytes = 0;
  size_t downloaded_bytes = 0;
  int last_priority = 0;  // It is that of the stream that was given work last. Less goes first.
};

// Returns what this thread has asked for since it last called this.
Counts TakeCounts();
void CountRun(const Launch& launch);
size_t UsedBytes(int gpu);

struct Faults {
  size_t memory_bytes = size_t{8} << 30;  // Each GPU has so much.
  bool skips_event_waits = false;
  bool skips_host_waits = false;
  bool skips_blocks = false;  // Each launch of blocks then leaves out every other one.
  // That launch, counted from 0, is an illegal access. The GPU then fails for good.
  size_t fatal_launch = SIZE_MAX;
};

// At the start the environment's STAND_IN_FATAL_LAUNCH and STAND_IN_SKIPS_BLOCKS set them.
void SetFaults(const Faults& faults);

// The kernel is run with the random numbers that shuffle it.
using Kernel = std::function<void(std::minstd_rand& random, const Faults& faults)>;
cudaError_t EnqueueKernel(cudaStream_t stream, Kernel kernel);

}  // namespace voxhub::gpu::stand_in
