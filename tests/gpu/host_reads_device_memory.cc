// Must not compile.
#include "gpu/buffer.h"

float Peek(const voxhub::gpu::Buffer<float>& buffer) { return buffer.data()[0]; }
