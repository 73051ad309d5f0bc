#include "gpu/device_choice.h"

#include "gpu/cpu/cpu_device.h"
#include "gpu/cuda/cuda_device.h"
#include "proto/status/errors.h"

namespace voxhub::gpu {

absl::StatusOr<DeviceChoice> ChooseDevice(const std::string& name, int gpu_index) {
  DeviceChoice cpu{DescribeCpu(), [] { return MakeCpuDevice(); }, true};
  if (name == "cpu") return cpu;
  if (name != "cuda" && name != "auto") {
    return Invalid("there is no device '", name, "'; choose auto, cpu or cuda");
  }
  const absl::StatusOr<std::string> gpu = FindCudaGpu(gpu_index);
  if (gpu.ok())
    return DeviceChoice{absl::StrCat("CUDA (", *gpu, ")"),
                        [gpu_index] { return MakeCudaDevice(gpu_index); }};
  // A GPU that was asked for by its index must not give way to the CPU unnoticed.
  if (name == "cuda" || gpu_index > 0) {
    return absl::FailedPreconditionError(absl::StrCat(
        "cannot use CUDA: ", gpu.status().message(),
        gpu_index > 0 ? "; check the option service.gpu_index" : "; use --device cpu or auto"));
  }
  absl::StrAppend(&cpu.description, ", since ", gpu.status().message());
  return cpu;
}

}  // namespace voxhub::gpu
