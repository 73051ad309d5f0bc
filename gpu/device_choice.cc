#include "gpu/device_choice.h"

#include <algorithm>
#include <vector>

#include "absl/strings/str_join.h"
#include "gpu/cpu/cpu_device.h"
#include "gpu/cuda/cuda_device.h"
#include "gpu/self_test.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"

namespace voxhub::gpu {
namespace {

absl::StatusOr<DeviceChoice> ChooseGpus(int first, int count) {
  DeviceChoice choice{.make = [first] { return MakeCudaDevice(first); }, .budget_bytes = 0};
  std::vector<std::string> names;
  // Each factory that is alive holds its GPU's index.
  std::vector<std::shared_ptr<const int>> indices;
  for (int index = first; index < first + count; ++index) {
    ASSIGN_OR_RETURN(const CudaGpu gpu, FindCudaGpu(index));
    if (const absl::Status test = SelfTest([index] { return MakeCudaDevice(index); }); !test.ok()) {
      return absl::FailedPreconditionError(
          absl::StrCat("the ", gpu.name, " failed the self-test: ", test.message()));
    }
    names.push_back(gpu.name);
    indices.push_back(std::make_shared<int>(index));
    // The rest is for the pool's gaps and a display, or on a Jetson for the process itself.
    choice.budget_bytes += gpu.free_bytes / 4 * (gpu.shares_host_memory ? 1 : 3);
  }
  choice.description = absl::StrCat("CUDA (", absl::StrJoin(names, ", "), ")");
  choice.spread = [all = std::make_shared<const decltype(indices)>(std::move(indices))] {
    const auto fewest = std::ranges::min_element(*all, {}, &std::shared_ptr<const int>::use_count);
    return DeviceFactory([index = *fewest] { return MakeCudaDevice(*index); });
  };
  choice.health = [first, count] {
    for (int index = first; index < first + count; ++index) RETURN_IF_ERROR(CudaGpuHealth(index));
    return absl::OkStatus();
  };
  return choice;
}

}  // namespace

absl::StatusOr<DeviceChoice> ChooseDevice(const std::string& name, int gpu_index, int gpu_count) {
  DeviceChoice cpu{DescribeCpu(), [] { return MakeCpuDevice(); }, true};
  if (name == "cpu") return cpu;
  if (name != "cuda" && name != "auto") {
    return Invalid("there is no device '", name, "'; choose auto, cpu or cuda");
  }
  absl::StatusOr<DeviceChoice> gpus = ChooseGpus(gpu_index, gpu_count);
  if (gpus.ok()) return gpus;
  // GPUs that were asked for by their index must not give way to the CPU unnoticed.
  const char* advice = gpu_index > 0    ? "check the option service.gpu_index"
                       : gpu_count > 1  ? "check the option service.gpu_count"
                       : name == "cuda" ? "use --device cpu or auto"
                                        : nullptr;
  if (advice != nullptr) {
    return absl::FailedPreconditionError(
        absl::StrCat("cannot use CUDA: ", gpus.status().message(), "; ", advice));
  }
  absl::StrAppend(&cpu.description, ", since ", gpus.status().message());
  return cpu;
}

}  // namespace voxhub::gpu
