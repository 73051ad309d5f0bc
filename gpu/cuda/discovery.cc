// These functions ask the CUDA runtime what this machine has.
#include <cuda_runtime_api.h>

#include "absl/strings/str_cat.h"
#include "gpu/cuda/cuda_device.h"
#include "gpu/cuda/enqueue.h"

namespace voxhub::gpu {
namespace {

// This is Turing, the oldest that is compiled for.
constexpr int kMinComputeCapability = 75;

std::string VersionOf(cudaError_t (*ask)(int*)) {
  int version = 0;
  if (ask(&version) != cudaSuccess || version == 0) return "none";
  return absl::StrCat(version / 1000, ".", version % 1000 / 10);
}

}  // namespace

absl::StatusOr<CudaGpu> FindCudaGpu(int index) {
  const auto refuse = [](const auto&... parts) {
    cudaGetLastError();
    return absl::FailedPreconditionError(absl::StrCat(parts...));
  };
  cudaDeviceProp properties{};
  cudaError_t error = cudaGetDeviceProperties(&properties, index);
  if (error == cudaErrorInsufficientDriver)
    return refuse("there is no NVIDIA driver, or it is too old");
  if (error != cudaSuccess) return refuse("CUDA finds no GPU (", cudaGetErrorString(error), ")");

  CudaGpu gpu{.name = properties.name,
              .compute_capability = 10 * properties.major + properties.minor,
              .shares_host_memory = properties.integrated != 0};
  if (gpu.compute_capability < kMinComputeCapability)
    return refuse("the ", gpu.name, " is too old; compute capability 7.5 is needed");
  if (properties.memoryPoolsSupported == 0)
    return refuse("the driver of the ", gpu.name, " has no memory pools");
  size_t total_bytes = 0;
  error = cudaSetDevice(index);
  if (error == cudaSuccess) error = cudaMemGetInfo(&gpu.free_bytes, &total_bytes);
  if (error != cudaSuccess)
    return refuse("the ", gpu.name, " cannot be opened (", cudaGetErrorString(error), ")");
  return gpu;
}

std::string DescribeCuda() {
  return absl::StrCat("runtime ", VersionOf(cudaRuntimeGetVersion), ", driver ",
                      VersionOf(cudaDriverGetVersion), ", compiled for ", CompiledArchitectures());
}

}  // namespace voxhub::gpu
