#include "gpu/cuda/enqueue.h"

#include "gpu/cuda/dispatch.h"
#include "gpu/cuda/thread_block.h"

namespace voxhub::gpu {
namespace {

constexpr int kItemThreads = 128;
// A grid need only fill the GPU. A launch whose count is on the device then starts few idle blocks.
constexpr int kMaxBlocks = 8192;

// Unless told that one block to a multiprocessor will do, ptxas spills registers to fit more.
template <typename Kernel>
__global__ void __launch_bounds__(kItemThreads, 1)
    RunWorkItems(const __grid_constant__ Kernel kernel, int size) {
  const int count = CountOf(kernel, size);
  VOXHUB_ROLLED
  for (unsigned i = blockIdx.x * kItemThreads + threadIdx.x; i < count;
       i += gridDim.x * kItemThreads)
    RunWorkItem(kernel, static_cast<int>(i));
}

template <typename Kernel>
__global__ void __launch_bounds__(SharedMemory<Kernel>::kThreads, 1)
    RunBlocks(const __grid_constant__ Kernel kernel, int size) {
  using Shared = SharedMemory<Kernel>;
  // CUDA runs no constructors in shared memory.
  __shared__ __align__(16) char bytes[sizeof(Shared)];
  const int count = CountOf(kernel, size);
  VOXHUB_ROLLED
  for (unsigned i = blockIdx.x; i < count; i += gridDim.x)
    RunBlock(kernel, static_cast<int>(i), *reinterpret_cast<Shared*>(bytes),
             ThreadBlock<Shared::kThreads>());
}

template <typename Kernel>
void Start(const Kernel& kernel, cudaStream_t stream) {
  const int size = kernel.size();
  if constexpr (BlockKernel<Kernel>) {
    constexpr int kThreads = SharedMemory<Kernel>::kThreads;
    RunBlocks<<<std::min(size, kMaxBlocks), kThreads, 0, stream>>>(kernel, size);
  } else {
    const int blocks = std::min((size - 1) / kItemThreads + 1, kMaxBlocks);
    RunWorkItems<<<blocks, kItemThreads, 0, stream>>>(kernel, size);
  }
}

}  // namespace

cudaError_t Enqueue(const Launch& launch, DevicePtr<void> scratch, cudaStream_t stream) {
  Dispatch(launch, scratch, [stream](const auto& kernel) { Start(kernel, stream); });
  return cudaGetLastError();
}

const char* CompiledArchitectures() { return VOXHUB_CUDA_ARCHITECTURES; }

}  // namespace voxhub::gpu
