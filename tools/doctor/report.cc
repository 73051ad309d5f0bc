#include "tools/doctor/report.h"

#include <sys/utsname.h>

#include <cstdio>
#include <fstream>
#include <functional>

#include "absl/strings/str_format.h"
#include "gpu/cpu/cpu_device.h"
#include "gpu/cuda/cuda_device.h"
#include "proto/status/macros.h"
#include "server/map/budget.h"
#include "server/threads/catch_to_status.h"
#include "tools/doctor/conformance.h"
#include "tools/doctor/kernel_stages.h"

namespace voxhub {
namespace {

// Returns the rest of the first line of a file that starts so.
std::string LineAfter(const char* path, const std::string& start) {
  std::ifstream file(path);
  for (std::string line; std::getline(file, line);) {
    if (line.starts_with(start)) return line.substr(start.size());
  }
  return "unknown";
}

void PrintVersions(const char* version) {
  utsname system{};
  uname(&system);
  absl::PrintF("# voxhub %s\n\n", version);
  absl::PrintF("- System: %s, Linux %s, %s\n", LineAfter("/etc/os-release", "PRETTY_NAME="),
               system.release, system.machine);
  absl::PrintF("- Processor: %s, with %.1f GB\n", LineAfter("/proc/cpuinfo", "model name\t: "),
               static_cast<double>(InstalledMemoryBytes()) / 1e9);
  absl::PrintF("- Compiler: %s\n", __VERSION__);
  absl::PrintF("- CUDA: %s\n", gpu::DescribeCuda());
  absl::PrintF("- NVIDIA kernel module: %s\n",
               LineAfter("/proc/driver/nvidia/version", "NVRM version: "));
}

// Returns whether all checks pass.
bool PrintConformance(const std::string& name, const gpu::DeviceFactory& make_device) {
  absl::PrintF("\n## Conformance of %s\n\n", name);
  bool passes = true;
  for (const gpu::ConformanceCheck& check : gpu::ConformanceChecks()) {
    std::fflush(stdout);
    const absl::Status status = CatchToStatus([&] { return check.run(make_device()); });
    absl::PrintF("- %s: %s%s\n", check.name, status.ok() ? "passed" : "FAILED: ", status.message());
    passes = passes && status.ok();
  }
  return passes;
}

// Returns the least time of a few runs for each of KernelStages.
std::vector<double> KernelSeconds(const gpu::DeviceFactory& make_device) {
  constexpr int kRuns = 3;
  Stages stages(make_device());
  std::vector<double> seconds(KernelStages().size(), INFINITY);
  for (size_t i = 0; i < seconds.size(); ++i) {
    const KernelStage& kernel = KernelStages()[i];
    for (int run = 0; run < kRuns; ++run)
      seconds[i] = std::min(seconds[i], stages.Time(kernel).seconds);
  }
  return seconds;
}

absl::Status PrintSpeeds(const gpu::DeviceChoice& choice) {
  absl::PrintF("\n## Kernels\n\nEach is timed on a 640x480 frame at 1 cm, with a wait.\n\n");
  std::fflush(stdout);
  const std::vector<double> cpu = KernelSeconds([] { return gpu::MakeCpuDevice(); });
  const std::vector<double> gpu = choice.is_host ? cpu : KernelSeconds(choice.make);
  absl::PrintF("| Kernel | CPU, ms |%s\n", choice.is_host ? "" : " GPU, ms | CPU / GPU |");
  absl::PrintF("|---|---|%s\n", choice.is_host ? "" : "---|---|");
  for (size_t i = 0; i < cpu.size(); ++i) {
    absl::PrintF("| %s | %.3f |", KernelStages()[i].kernel, 1e3 * cpu[i]);
    if (!choice.is_host) absl::PrintF(" %.3f | %.2f |", 1e3 * gpu[i], cpu[i] / gpu[i]);
    absl::PrintF("\n");
  }
  return absl::OkStatus();
}

}  // namespace

absl::Status PrintMachineReport(const char* version, const ServiceOptions& options) {
  PrintVersions(version);
  std::vector<int> gpus;
  for (int index = options.gpu_index; index < options.gpu_index + options.gpu_count; ++index) {
    const absl::StatusOr<gpu::CudaGpu> gpu = gpu::FindCudaGpu(index);
    if (!gpu.ok()) continue;
    gpus.push_back(index);
    absl::PrintF("- GPU %d: %s, compute capability %.1f, %.1f GB free\n", index, gpu->name,
                 gpu->compute_capability / 10.0, static_cast<double>(gpu->free_bytes) / 1e9);
  }
  ASSIGN_OR_RETURN(const gpu::DeviceChoice choice,
                   gpu::ChooseDevice("auto", options.gpu_index, options.gpu_count));
  absl::PrintF("- A server would use %s\n", choice.description);

  if (!PrintConformance(gpu::DescribeCpu(), [] { return gpu::MakeCpuDevice(); }))
    return absl::InternalError("the CPU's kernels give wrong results; please report this");
  // A GPU that has failed the self-test is not used, but its report may tell why.
  bool gpus_pass = true;
  for (const int index : gpus) {
    gpus_pass &= PrintConformance(absl::StrCat("GPU ", index),
                                  [index] { return gpu::MakeCudaDevice(index); });
  }
  if (!gpus_pass && !choice.is_host)
    return absl::InternalError(
        "the GPU gives wrong results; use --device cpu, and please report this");
  return CatchToStatus([&] { return PrintSpeeds(choice); });
}

}  // namespace voxhub
