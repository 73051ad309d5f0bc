#pragma once

#include <cstddef>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "gpu/device.h"

namespace voxhub::gpu {

struct CudaGpu {
  std::string name;
  int compute_capability = 0;  // This is 75 for 7.5.
  size_t free_bytes = 0;
  bool shares_host_memory = false;  // A Jetson does.
};

// Returns the GPU, or why it cannot be used.
absl::StatusOr<CudaGpu> FindCudaGpu(int index = 0);

// Names the versions of the runtime and the driver, and the GPUs that were compiled for.
std::string DescribeCuda();

// The device has a stream to itself. Throws DeviceError unless FindCudaGpu succeeds.
std::unique_ptr<Device> MakeCudaDevice(int index = 0);

// Returns the error after which the GPU can do no more work for this process, if it has had one.
absl::Status CudaGpuHealth(int index);

}  // namespace voxhub::gpu
