#pragma once

#include <cstdint>

#include "gpu/kernels/access.h"

namespace voxhub::gpu {

VOXHUB_KERNEL int BitCount(uint32_t bits) {
#ifdef __CUDA_ARCH__
  return __popc(bits);
#else
  // Without the instruction, which not every x86-64 has, this is a call.
  return bits == 0 ? 0 : __builtin_popcount(bits);
#endif
}

// The places of the lowest and the highest bit that is set. One must be.

VOXHUB_KERNEL int LowestBit(uint64_t bits) {
#ifdef __CUDA_ARCH__
  return __ffsll(static_cast<int64_t>(bits)) - 1;
#else
  return __builtin_ctzll(bits);
#endif
}

VOXHUB_KERNEL int HighestBit(uint64_t bits) {
#ifdef __CUDA_ARCH__
  return 63 - __clzll(static_cast<int64_t>(bits));
#else
  return 63 - __builtin_clzll(bits);
#endif
}

}  // namespace voxhub::gpu
