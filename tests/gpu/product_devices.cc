#include <hwy/targets.h>

#include "gpu/cpu/cpu_device.h"
#include "gpu/cuda/cuda_device.h"
#include "tests/gpu/devices_under_test.h"

namespace voxhub::gpu {

std::vector<DeviceUnderTest> DevicesUnderTest() {
  std::vector<DeviceUnderTest> devices;
  for (const int64_t target : hwy::SupportedAndGeneratedTargets()) {
    devices.push_back({hwy::TargetName(target), [target] {
                         hwy::SetSupportedTargetsForTest(target);
                         return MakeCpuDevice();
                       }});
  }
  devices.push_back({"Cuda", [] { return FindCudaGpu().ok() ? MakeCudaDevice() : nullptr; }});
  return devices;
}

}  // namespace voxhub::gpu
