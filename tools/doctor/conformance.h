// These checks hold a device to the scalar kernels on the CPU. Rounding differs between them and
// now and then tips a comparison, so a few elements in ten thousand may differ outright.
#pragma once

#include <memory>
#include <span>

#include "absl/status/status.h"
#include "gpu/device.h"

namespace voxhub::gpu {

struct ConformanceCheck {
  const char* name;
  absl::Status (*run)(std::unique_ptr<Device> device);
};

std::span<const ConformanceCheck> ConformanceChecks();

}  // namespace voxhub::gpu
