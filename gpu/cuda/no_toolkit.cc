// Built in place of the rest of this folder where there is no CUDA toolkit.
#include "gpu/cuda/cuda_device.h"

namespace voxhub::gpu {

absl::StatusOr<CudaGpu> FindCudaGpu(int /*index*/) {
  return absl::FailedPreconditionError("this program was built without the CUDA toolkit");
}

std::unique_ptr<Device> MakeCudaDevice(int /*index*/) {
  throw DeviceError(std::string(FindCudaGpu().status().message()));
}

std::string DescribeCuda() { return "not built"; }

absl::Status CudaGpuHealth(int /*index*/) { return absl::OkStatus(); }

}  // namespace voxhub::gpu
