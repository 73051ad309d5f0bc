// Built in place of the rest of this folder where there is no CUDA toolkit.
#include "gpu/cuda/cuda_device.h"

namespace voxhub::gpu {

absl::StatusOr<std::string> FindCudaGpu(int /*index*/) {
  return absl::FailedPreconditionError("this program was built without the CUDA toolkit");
}

std::unique_ptr<Device> MakeCudaDevice(int /*index*/) {
  throw DeviceError(std::string(FindCudaGpu().status().message()));
}

}  // namespace voxhub::gpu
