#pragma once

#include <memory>
#include <string>

#include "gpu/device.h"

namespace voxhub::gpu {

enum class CpuCode {
  kSimd,        // The hot kernels run as the best vector code that the processor has.
  kPerElement,  // Every kernel runs as written in gpu/kernels/: the reference for tests.
};

// Such as "the CPU (AVX2, 2 threads)".
std::string DescribeCpu();

// Runs kernels on all cores, and returns when each is done.
std::unique_ptr<Device> MakeCpuDevice(CpuCode code = CpuCode::kSimd);

}  // namespace voxhub::gpu
