// Opens device memory to the file that includes it. Only kernels and devices may.
#pragma once

#include <atomic>
#include <cstdint>
#include <cstring>
#include <type_traits>

#include "gpu/device_ptr.h"
#include "gpu/grid_launches.h"

#ifdef __CUDACC__
#define VOXHUB_KERNEL __device__ inline
// Before a loop whose unrolling would cost nvcc minutes, and a GPU its registers.
#define VOXHUB_ROLLED _Pragma("unroll 1")
// Before a short loop over an array that is to stay in registers.
#define VOXHUB_UNROLLED _Pragma("unroll")
#else
#define VOXHUB_KERNEL inline
#define VOXHUB_ROLLED
#define VOXHUB_UNROLLED _Pragma("GCC unroll 8")
#endif

namespace voxhub::gpu {

struct KernelAccess {
  template <typename T>
  VOXHUB_PORTABLE static T* Raw(DevicePtr<T> pointer) {
    return pointer.address_;
  }
};

// Elements write to places of their own, or through these.

// Returns the value before.
VOXHUB_KERNEL int32_t AtomicAdd(int32_t& target, int32_t value) {
#ifdef __CUDA_ARCH__
  return atomicAdd(&target, value);
#else
  return std::atomic_ref(target).fetch_add(value, std::memory_order_relaxed);
#endif
}

template <typename T>
VOXHUB_KERNEL void Append(const ListRef<T>& list, T item) {
  list.items[AtomicAdd(list.count[0], 1)] = item;
}

VOXHUB_KERNEL void AtomicRaise(uint32_t& target, uint32_t value) {
#ifdef __CUDA_ARCH__
  if (*static_cast<volatile uint32_t*>(&target) < value) atomicMax(&target, value);
#else
  const std::atomic_ref shared(target);
  uint32_t seen = shared.load(std::memory_order_relaxed);
  while (seen < value && !shared.compare_exchange_weak(seen, value, std::memory_order_relaxed)) {
  }
#endif
}

template <typename Word>
VOXHUB_KERNEL void AtomicSetBits(Word& target, Word bits) {
#ifdef __CUDA_ARCH__
  using Native = std::conditional_t<sizeof(Word) == 8, unsigned long long, unsigned>;
  if ((~*static_cast<volatile Word*>(&target) & bits) == 0) return;
  atomicOr(reinterpret_cast<Native*>(&target), bits);
#else
  const std::atomic_ref shared(target);
  if ((~shared.load(std::memory_order_relaxed) & bits) == 0) return;
  shared.fetch_or(bits, std::memory_order_relaxed);
#endif
}

template <typename To, typename From>
VOXHUB_KERNEL To BitsAs(From from) {
  static_assert(sizeof(To) == sizeof(From));
  To to;
  memcpy(&to, &from, sizeof(to));
  return to;
}

}  // namespace voxhub::gpu
