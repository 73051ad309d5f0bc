#include "gpu/cpu/host_memory.h"

#include <sys/mman.h>

#include <cstdlib>
#include <memory>
#include <string>

namespace voxhub::gpu {

Allocation AllocateHostMemory(size_t bytes) {
  constexpr size_t kCacheLine = 64;
  constexpr size_t kHugePage = 2 << 20;
  size_t padded = bytes + kCacheLine;
  // calloc, rather than aligned memory and memset, keeps untouched pages out of memory.
  const std::shared_ptr<void> owner(std::calloc(padded, 1), std::free);
  if (!owner) {
    throw DeviceError("out of memory: " + std::to_string(bytes >> 20) +
                      " MB more were needed; use a larger voxel size");
  }
  void* start = owner.get();
  std::align(kCacheLine, bytes, start, padded);

  // Rays and frames touch leaves all over a pool, which small pages turn into TLB misses.
  void* huge = start;
  if (std::align(kHugePage, kHugePage, huge, bytes) != nullptr) {
    madvise(huge, bytes / kHugePage * kHugePage, MADV_HUGEPAGE);
  }
  return {owner, DevicePtr<void>(start)};
}

}  // namespace voxhub::gpu
