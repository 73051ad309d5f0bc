#pragma once

#include <chrono>
#include <map>
#include <memory>
#include <string>
#include <utility>

#include "gpu/device.h"

namespace voxhub {

struct KernelUse {
  double seconds = 0;
  double elements = 0;
  int launches = 0;
};

// By the name of the launch's type.
using KernelUses = std::map<std::string, KernelUse>;

// Passes everything on to `device`, and adds what each kernel took to `uses`.
std::unique_ptr<gpu::Device> MakeTimedDevice(std::unique_ptr<gpu::Device> device, KernelUses& uses);

template <typename Work>
double SecondsFor(const Work& work) {
  const auto start = std::chrono::steady_clock::now();
  work();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

}  // namespace voxhub
