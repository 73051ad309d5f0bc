#pragma once

#include <cstddef>

#include "gpu/device.h"

namespace voxhub::gpu {

// Zeroed and aligned for vectors. Pages of a large block cost nothing until they are touched.
Allocation AllocateHostMemory(size_t bytes);

}  // namespace voxhub::gpu
