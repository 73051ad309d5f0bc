#pragma once

#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "gpu/device.h"

namespace voxhub::gpu {

// The name of the GPU, or why there is none to use.
absl::StatusOr<std::string> FindCudaGpu(int index = 0);

// With a stream of its own. Throws DeviceError unless FindCudaGpu succeeds.
std::unique_ptr<Device> MakeCudaDevice(int index = 0);

}  // namespace voxhub::gpu
