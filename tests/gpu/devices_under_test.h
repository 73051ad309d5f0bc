#pragma once

#include <functional>
#include <memory>
#include <ostream>
#include <string>
#include <vector>

#include "gpu/device.h"

namespace voxhub::gpu {

struct DeviceUnderTest {
  std::string name;
  // Returns null if this machine cannot run it.
  std::function<std::unique_ptr<Device>()> make;
};

inline void PrintTo(const DeviceUnderTest& device, std::ostream* out) { *out << device.name; }

// What the conformance suite is run on. Each test program defines its own.
std::vector<DeviceUnderTest> DevicesUnderTest();

}  // namespace voxhub::gpu
