#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "gpu/device.h"

namespace voxhub::gpu {

// The devices that one factory makes share their memory.
using DeviceFactory = std::function<std::unique_ptr<Device>()>;

struct DeviceChoice {
  std::string description;  // For people. If "auto" fell back to the CPU, it says why.
  DeviceFactory make;
  bool is_host = false;            // Its memory is the process's own.
  size_t budget_bytes = SIZE_MAX;  // So much of the memory that was free may be taken.
  // Returns a factory for the GPU that has the fewest such factories alive. It may be empty.
  std::function<DeviceFactory()> spread;
  // Returns the error after which no device can work, if there was one.
  std::function<absl::Status()> health = [] { return absl::OkStatus(); };
};

// `name` is "cpu", "cuda", or "auto" for the GPUs if they pass the self-test.
absl::StatusOr<DeviceChoice> ChooseDevice(const std::string& name, int gpu_index = 0,
                                          int gpu_count = 1);

}  // namespace voxhub::gpu
