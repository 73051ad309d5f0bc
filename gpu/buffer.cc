#include "gpu/buffer.h"

#include <atomic>

namespace voxhub::gpu {
namespace {

std::atomic<size_t> buffer_bytes = 0;

Allocation AllocateOrEvict(Device& device, size_t bytes) {
  for (;;) {
    try {
      return device.Allocate(bytes);
    } catch (const OutOfDeviceMemory&) {
      if (!device.evict || !device.evict(bytes)) throw;
    }
  }
}

}  // namespace

size_t BufferBytes() { return buffer_bytes; }

Allocation AllocateBuffer(Device& device, size_t bytes) {
  const Allocation memory = AllocateOrEvict(device, bytes);
  buffer_bytes += bytes;
  return {{memory.owner.get(),
           [owner = memory.owner, bytes](void* /*start*/) { buffer_bytes -= bytes; }},
          memory.start};
}

}  // namespace voxhub::gpu
