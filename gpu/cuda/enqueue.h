// This is all that nvcc compiles. The tests put a stand-in behind it.
#pragma once

#include <cuda_runtime_api.h>

#include <cstddef>

#include "gpu/device.h"

namespace voxhub::gpu {

// A sum over an image is made by so many blocks, and then by one over their parts.
inline constexpr int kSumParts = 64;
inline constexpr size_t kScratchBytes = kSumParts * sizeof(GradientSums);

// `scratch` belongs to the stream.
cudaError_t Enqueue(const Launch& launch, DevicePtr<void> scratch, cudaStream_t stream);

const char* CompiledArchitectures();

}  // namespace voxhub::gpu
