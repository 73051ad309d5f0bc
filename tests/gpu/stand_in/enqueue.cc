// This takes the place of gpu/cuda/enqueue.cu.
#include "gpu/cuda/dispatch.h"
#include "tests/gpu/stand_in/shuffled_block.h"
#include "tests/gpu/stand_in/stand_in.h"

namespace voxhub::gpu {
namespace {

using stand_in::InShuffledOrder;

template <typename Kernel>
void RunShuffled(const Kernel& kernel, std::minstd_rand& random, const stand_in::Faults& faults) {
  const int count = CountOf(kernel, kernel.size());
  if constexpr (BlockKernel<Kernel>) {
    using Shared = SharedMemory<Kernel>;
    InShuffledOrder(count, random, [&](int index) {
      if (faults.skips_blocks && index % 2 == 1) return;
      auto shared = stand_in::Garbage<Shared>();
      RunBlock(kernel, index, shared, stand_in::ShuffledBlock<Shared::kThreads>(random));
    });
  } else {
    constexpr int kThreads = 512;
    InShuffledOrder((count + kThreads - 1) / kThreads, random, [&](int block) {
      InShuffledOrder(std::min(kThreads, count - block * kThreads), random,
                      [&](int thread) { RunWorkItem(kernel, block * kThreads + thread); });
    });
  }
}

}  // namespace

cudaError_t Enqueue(const Launch& launch, DevicePtr<void> scratch, cudaStream_t stream) {
  stand_in::CountRun(launch);
  cudaError_t error = cudaSuccess;
  Dispatch(launch, scratch, [&](const auto& kernel) {
    error = stand_in::EnqueueKernel(
        stream, [kernel](std::minstd_rand& random, const stand_in::Faults& faults) {
          RunShuffled(kernel, random, faults);
        });
  });
  return error;
}

const char* CompiledArchitectures() { return "the stand-in"; }

}  // namespace voxhub::gpu
