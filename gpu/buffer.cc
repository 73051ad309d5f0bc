#include "gpu/buffer.h"

#include <atomic>

namespace voxhub::gpu {
namespace {

std::atomic<size_t> buffer_bytes = 0;

}  // namespace

size_t BufferBytes() { return buffer_bytes; }

Allocation AllocateBuffer(Device& device, size_t bytes) {
  const Allocation memory = device.Allocate(bytes);
  buffer_bytes += bytes;
  return {{memory.owner.get(),
           [owner = memory.owner, bytes](void* /*start*/) { buffer_bytes -= bytes; }},
          memory.start};
}

}  // namespace voxhub::gpu
