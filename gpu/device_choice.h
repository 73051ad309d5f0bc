#pragma once

#include <functional>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "gpu/device.h"

namespace voxhub::gpu {

using DeviceFactory = std::function<std::unique_ptr<Device>()>;

struct DeviceChoice {
  std::string description;  // For people. If "auto" fell back to the CPU, it says why.
  DeviceFactory make;
  bool is_host = false;  // Its memory is the process's own.
};

// `name` is "cpu", "cuda", or "auto" for a GPU if there is one to use.
absl::StatusOr<DeviceChoice> ChooseDevice(const std::string& name, int gpu_index = 0);

}  // namespace voxhub::gpu
