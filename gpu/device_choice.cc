#include "gpu/device_choice.h"

#include "gpu/cpu/cpu_device.h"
#include "gpu/cuda/cuda_device.h"
#include "proto/status/errors.h"

namespace voxhub::gpu {

absl::StatusOr<DeviceChoice> ChooseDevice(const std::string& name) {
  DeviceChoice cpu{DescribeCpu(), [] { return MakeCpuDevice(); }, true};
  if (name == "cpu") return cpu;
  if (name != "cuda" && name != "auto") {
    return Invalid("there is no device '", name, "'; choose auto, cpu or cuda");
  }
  const absl::StatusOr<std::string> gpu = FindCudaGpu();
  if (gpu.ok()) return DeviceChoice{absl::StrCat("CUDA (", *gpu, ")"), MakeCudaDevice};
  if (name == "cuda") {
    return absl::FailedPreconditionError(
        absl::StrCat("cannot use CUDA: ", gpu.status().message(), "; use --device cpu or auto"));
  }
  absl::StrAppend(&cpu.description, ", since ", gpu.status().message());
  return cpu;
}

}  // namespace voxhub::gpu
