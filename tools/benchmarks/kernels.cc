// Times each kernel in the stage that it belongs to. The environment's VOXHUB_DEVICE picks the
// device.
//
// On the CPU, `x_limit` is a kernel's time over the least that this machine could take: the longest
// of moving its bytes, making its indexed loads and doing its arithmetic, at the rates measured
// here. The work for each element is counted from the source, and is a lower bound.
#include <benchmark/benchmark.h>

#include <cstdlib>

#include "gpu/device_choice.h"
#include "tools/benchmarks/machine_limits.h"
#include "tools/doctor/kernel_stages.h"

namespace voxhub {
namespace {

void Measure(benchmark::State& state, Stages& stages, const KernelStage& c,
             const MachineLimits* limits) {
  KernelUse total;
  while (state.KeepRunning()) {
    const KernelUse use = stages.Time(c);
    state.SetIterationTime(use.seconds);
    total.seconds += use.seconds;
    total.elements += use.elements;
  }
  state.counters["ns_per_element"] = 1e9 * total.seconds / total.elements;
  if (limits == nullptr || c.per_element.bytes == 0) return;
  const auto [seconds, resource] = limits->LeastTimeFor(c.per_element);
  state.counters["x_limit"] = total.seconds / (seconds * total.elements);
  state.SetLabel(resource);
}

}  // namespace
}  // namespace voxhub

int main(int argc, char** argv) {
  constexpr int kIterations = 30;
  benchmark::Initialize(&argc, argv);
  const char* name = std::getenv("VOXHUB_DEVICE");
  const auto device = voxhub::gpu::ChooseDevice(name != nullptr ? name : "auto");
  if (!device.ok()) {
    std::fprintf(stderr, "%s\n", device.status().ToString().c_str());
    return 1;
  }
  const voxhub::MachineLimits limits = voxhub::MachineLimits::Measure();
  const bool on_cpu = !device->description.starts_with("CUDA");
  benchmark::AddCustomContext("device", device->description);
  benchmark::AddCustomContext("CPU limits", limits.Describe());
  voxhub::Stages stages(device->make());
  for (const voxhub::KernelStage& c : voxhub::KernelStages()) {
    const auto measure = [&](benchmark::State& s) {
      voxhub::Measure(s, stages, c, on_cpu ? &limits : nullptr);
    };
    benchmark::RegisterBenchmark(c.kernel, measure)
        ->UseManualTime()
        ->Iterations(kIterations)
        ->Unit(benchmark::kMillisecond);
  }
  benchmark::RunSpecifiedBenchmarks();
  return 0;
}
