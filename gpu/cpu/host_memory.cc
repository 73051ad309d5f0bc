#include "gpu/cpu/host_memory.h"

#include <sys/mman.h>

#include <cstdlib>
#include <memory>
#include <string>

namespace voxhub::gpu {

namespace {

constexpr size_t kCacheLine = 64;
constexpr size_t kHugePage = 2 << 20;

// Neither way touches a page, so those that stay unused take no memory. A large block comes from
// the system, since malloc would not give it back when a submap is paged out.
std::shared_ptr<void> Zeros(size_t bytes) {
  if (bytes < kHugePage) return {std::calloc(bytes, 1), std::free};
  void* start = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (start == MAP_FAILED) return nullptr;
  return {start, [bytes](void* block) { munmap(block, bytes); }};
}

}  // namespace

Allocation AllocateHostMemory(size_t bytes) {
  size_t padded = bytes + kCacheLine;
  const std::shared_ptr<void> owner = Zeros(padded);
  if (!owner) {
    throw OutOfDeviceMemory("out of memory: " + std::to_string(bytes >> 20) +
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
