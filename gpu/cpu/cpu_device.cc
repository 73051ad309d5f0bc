#include "gpu/cpu/cpu_device.h"

#include <hwy/targets.h>
#include <tbb/blocked_range.h>
#include <tbb/parallel_for.h>
#include <tbb/task_arena.h>

#include <oneapi/tbb/global_control.h>
#include <algorithm>
#include <cstring>
#include <vector>

#include "gpu/cpu/host_memory.h"
#include "gpu/cpu/serial_block.h"
#include "gpu/cpu/simd_kernels.h"
#include "gpu/kernels/all.h"

namespace voxhub::gpu {
namespace {

// Less work than this is not worth handing to another core.
constexpr int kSimdGrainElements = 8192;
template <typename Kernel>
constexpr int kScalarGrain = 1024;
template <>
constexpr int kScalarGrain<FindSeenThroughLeaves> = 128;
template <>
constexpr int kScalarGrain<CopyChangedLeaves> = 64;
template <>
constexpr int kScalarGrain<IntegrateSurfels> = 64;
template <>
constexpr int kScalarGrain<CountTriangles> = 8;
template <>
constexpr int kScalarGrain<EmitTriangles> = 8;

template <typename Body>
void ForRanges(int count, int grain, const Body& body) {
  tbb::parallel_for(tbb::blocked_range<int>(0, count, std::max(grain, 1)),
                    [&body](const auto& range) { body(range.begin(), range.end()); });
}

void CopyRows(void* to, size_t to_pitch, const void* from, size_t from_pitch, const Rows& rows) {
  constexpr size_t kGrainBytes = 256 << 10;
  if (rows.bytes == 0) return;
  ForRanges(static_cast<int>(rows.count), static_cast<int>(kGrainBytes / (rows.bytes + 1)),
            [&](size_t begin, size_t end) {
              for (size_t row = begin; row < end; ++row) {
                std::memcpy(static_cast<char*>(to) + row * to_pitch,
                            static_cast<const char*>(from) + row * from_pitch, rows.bytes);
              }
            });
}

template <typename Sums, typename Kernel>
Sums SumElements(const Kernel kernel, int begin, int end) {
  Sums sums;
  for (int index = begin; index < end; ++index) AddWorkItem(kernel, index, sums);
  return sums;
}

// The blocks have a fixed size and are added in order, whichever core did them.
template <typename Sums, typename SumRange>
Sums SumBlocks(int count, int block_size, const SumRange& sum_range) {
  std::vector<Sums> parts((count + block_size - 1) / block_size);
  ForRanges(static_cast<int>(parts.size()), 1, [&](int begin, int end) {
    for (int block = begin; block < end; ++block) {
      parts[block] = sum_range(block * block_size, std::min((block + 1) * block_size, count));
    }
  });
  Sums total;
  for (const Sums& part : parts) {
    for (int i = 0; i < Sums::kCount; ++i) total.values[i] += part.values[i];
  }
  return total;
}

// Sums are large, so each takes all cores.
class CpuBlock : public SerialBlock {
 public:
  explicit CpuBlock(CpuCode code) : code_(code) {}

  void Sum(const AlignPixels& launch, AlignmentSums& total) const {
    const Camera& camera = launch.model.camera;
    const int block_rows = std::max(kSimdGrainElements / 2 / camera.width, 1);
    total = SumBlocks<AlignmentSums>(camera.height, block_rows, [&](int begin, int end) {
      if (code_ == CpuCode::kSimd) return simd::Sum(launch, begin, end);
      return SumElements<AlignmentSums>(launch, begin * camera.width, end * camera.width);
    });
  }

  static void Sum(const CorrelateGradients& launch, GradientSums& total) {
    constexpr int kBlockElements = 512;
    total = SumBlocks<GradientSums>(launch.size(), kBlockElements, [&](int begin, int end) {
      return SumElements<GradientSums>(launch, begin, end);
    });
  }

 private:
  const CpuCode code_;
};

class CpuDevice final : public Device {
 public:
  explicit CpuDevice(CpuCode code) : code_(code) {}

  Allocation Allocate(size_t bytes) override { return AllocateHostMemory(bytes); }
  void Zero(DevicePtr<void> to, size_t bytes) override {
    std::memset(KernelAccess::Raw(to), 0, bytes);
  }
  void Copy(DevicePtr<void> to, DevicePtr<const void> from, size_t bytes) override {
    // On all cores, since a robot waits while its pool grows.
    constexpr size_t kPiece = 2 << 20;
    tbb::parallel_for(size_t{0}, bytes, kPiece, [&](size_t first) {
      std::memcpy(KernelAccess::Raw(to.As<char>() + first),
                  KernelAccess::Raw(from.As<const char>() + first),
                  std::min(kPiece, bytes - first));
    });
  }
  void Upload(DevicePtr<void> to, const void* from, Rows rows) override {
    CopyRows(KernelAccess::Raw(to), rows.device_pitch, from, rows.bytes, rows);
  }
  void DownloadAll(std::span<const Transfer> transfers) override {
    for (const auto& [to, from, rows] : transfers)
      CopyRows(to, rows.bytes, KernelAccess::Raw(from), rows.device_pitch, rows);
  }
  bool ReadsHostMemory() const override { return true; }

  void Run(const Launch& launch) override {
    std::visit([this](const auto& kernel) { RunKernel(kernel); }, launch);
  }

  void Wait() override {}

 private:
  template <typename Kernel>
  void RunKernel(const Kernel& kernel) const {
    if constexpr (requires { simd::ShapeOf(kernel); }) {
      if (code_ == CpuCode::kSimd) {
        const simd::Shape shape = simd::ShapeOf(kernel);
        ForRanges(shape.rows, kSimdGrainElements / shape.row_size,
                  [&kernel](int begin, int end) { simd::Run(kernel, begin, end); });
        return;
      }
    }
    if constexpr (requires { kernel.sums; }) {
      CpuBlock(code_).Sum(kernel, kernel.sums[0]);
    } else {
      ForRanges(CountOf(kernel, kernel.size()), kScalarGrain<Kernel>,
                [&](int begin, int end) { RunRange(kernel, begin, end); });
    }
  }

  // No store can alias a copy of the kernel, so its fields stay in registers.
  template <typename Kernel>
  void RunRange(const Kernel kernel, int begin, int end) const {
    if constexpr (BlockKernel<Kernel>) {
      SharedMemory<Kernel> shared;
      for (int index = begin; index < end; ++index)
        RunBlock(kernel, index, shared, CpuBlock(code_));
    } else {
      for (int index = begin; index < end; ++index) RunWorkItem(kernel, index);
    }
  }

  const CpuCode code_;
};

}  // namespace

std::string DescribeCpu() {
  const size_t threads = std::min<size_t>(
      tbb::this_task_arena::max_concurrency(),
      tbb::global_control::active_value(tbb::global_control::max_allowed_parallelism));
  return std::string("the CPU (") + hwy::TargetName(hwy::SupportedAndGeneratedTargets().front()) +
         ", " + std::to_string(threads) + (threads == 1 ? " thread)" : " threads)");
}

std::unique_ptr<Device> MakeCpuDevice(CpuCode code) { return std::make_unique<CpuDevice>(code); }

}  // namespace voxhub::gpu
