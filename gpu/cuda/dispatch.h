// This turns a launch into grids of threads or blocks.
#pragma once

#include <algorithm>
#include <variant>

#include "gpu/cuda/enqueue.h"
#include "gpu/kernels/all.h"

namespace voxhub::gpu {

// Each block adds up a part of the pixels.
template <typename Kernel>
struct SumParts {
  static int size() { return kSumParts; }
  Kernel pixels;
  DevicePtr<typename Kernel::Sums> parts;
};

template <typename Kernel>
struct SharedMemory<SumParts<Kernel>> {
  static constexpr int kThreads = 128;
};

template <typename Kernel, typename Block>
VOXHUB_KERNEL void RunBlock(const SumParts<Kernel>& k, int index,
                            SharedMemory<SumParts<Kernel>>& /*shared*/, const Block& block) {
  const int part_size = (k.pixels.size() + kSumParts - 1) / kSumParts;
  block.Sum(k.pixels, k.parts[index], index * part_size,
            std::min((index + 1) * part_size, k.pixels.size()));
}

// Each work item adds up the parts of one sum, in their order.
template <typename Sums>
struct AddParts {
  static int size() { return Sums::kCount; }
  DevicePtr<const Sums> parts;
  DevicePtr<Sums> total;
};

template <typename Sums>
VOXHUB_KERNEL void RunWorkItem(const AddParts<Sums>& k, int index) {
  float sum = 0;
  for (int part = 0; part < kSumParts; ++part) sum += k.parts[part].values[index];
  k.total[0].values[index] = sum;
}

// Calls `start(kernel)` for each kernel that has work items or blocks.
template <typename Start>
void Dispatch(const Launch& launch, DevicePtr<void> scratch, const Start& start) {
  std::visit(
      [&]<typename Kernel>(const Kernel& kernel) {
        if constexpr (requires { typename Kernel::Sums; }) {
          using Sums = typename Kernel::Sums;
          start(SumParts<Kernel>{kernel, scratch.As<Sums>()});
          start(AddParts<Sums>{scratch.As<Sums>(), kernel.sums});
        } else if (kernel.size() > 0) {
          start(kernel);
        }
      },
      launch);
}

}  // namespace voxhub::gpu
