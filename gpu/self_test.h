#pragma once

#include "absl/status/status.h"
#include "gpu/device_choice.h"

namespace voxhub::gpu {

// Fuses, renders, tracks and meshes a small frame on a device and on the CPU. Returns what failed
// or differs. It throws no DeviceError.
absl::Status SelfTest(const DeviceFactory& make_device);

}  // namespace voxhub::gpu
