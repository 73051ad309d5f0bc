// Runs the kernels of gpu/kernels/ through Thrust, one thread for each element. A C++ compiler
// builds this same file for Thrust's TBB system, which is how it is tested without a GPU.
#include "gpu/cuda/cuda_device.h"

#include <thrust/execution_policy.h>
#include <thrust/for_each.h>
#include <thrust/iterator/counting_iterator.h>

#include "gpu/buffer.h"
#include "gpu/cuda/stream.h"
#include "gpu/kernels/all.h"

namespace voxhub::gpu {

// Sums are made by a tree of fixed shape. Thrust's own reduction would allocate in each call, and
// promises no order.

// Element i adds up every `size()`th pixel from i on. Sum s goes to `sums[s * size() + i]`.
template <typename Sums, typename Kernel>
struct SumPixels {
  VOXHUB_PORTABLE static constexpr int size() { return 8192; }
  Kernel pixels;
  DevicePtr<float> sums;
};

template <typename Sums, typename Kernel>
VOXHUB_KERNEL void RunWorkItem(const SumPixels<Sums, Kernel>& k, int index) {
  Sums mine;
  for (int pixel = index; pixel < k.pixels.size(); pixel += k.size())
    AddWorkItem(k.pixels, pixel, mine);
  for (int s = 0; s < Sums::kCount; ++s) k.sums[s * k.size() + index] = mine.values[s];
}

// Makes `out_width` parts of each of `count` sums from `in_width`.
struct FoldSums {
  int size() const { return count * out_width; }
  int count = 0;
  DevicePtr<const float> in;
  int in_width = 0;
  DevicePtr<float> out;
  int out_width = 0;
};

VOXHUB_KERNEL void RunWorkItem(const FoldSums& k, int index) {
  float sum = 0;
  for (int part = index % k.out_width; part < k.in_width; part += k.out_width) {
    sum += k.in[index / k.out_width * k.in_width + part];
  }
  k.out[index] = sum;
}

namespace {

template <typename Kernel>
struct Element {
  VOXHUB_KERNEL void operator()(int index) const { RunWorkItem(kernel, index); }
  Kernel kernel;
};

class CudaDevice final : public Stream {
 public:
  using Stream::Stream;

  void Run(const Launch& launch) override {
    std::visit([this](const auto& kernel) { Enqueue(kernel); }, launch);
  }

  AlignmentSums Reduce(const AlignPixels& launch) override { return Sum<AlignmentSums>(launch); }
  GradientSums Reduce(const CorrelateGradients& launch) override {
    return Sum<GradientSums>(launch);
  }

 private:
  template <typename Sums, typename Kernel>
  Sums Sum(const Kernel& launch) {
    constexpr int kWide = SumPixels<Sums, Kernel>::size();
    constexpr int kNarrow = 128;
    sums_.Reserve(*this, size_t{Sums::kCount} * (kWide + kNarrow + 1));
    const DevicePtr<float> wide = sums_.data();
    const DevicePtr<float> narrow = wide + Sums::kCount * kWide;
    const DevicePtr<float> total = narrow + Sums::kCount * kNarrow;
    Enqueue(SumPixels<Sums, Kernel>{launch, wide});
    Enqueue(FoldSums{Sums::kCount, wide, kWide, narrow, kNarrow});
    Enqueue(FoldSums{Sums::kCount, narrow, kNarrow, total, 1});
    Sums result;
    Download(result.values, total, Rows{.bytes = sizeof(result)});
    return result;
  }

  template <typename Kernel>
  void Enqueue(const Kernel& kernel) {
    Select();
#ifdef __CUDACC__
    const auto policy = thrust::cuda::par_nosync.on(handle());
#else
    const auto policy = thrust::device;
#endif
    thrust::for_each_n(policy, thrust::counting_iterator<int>(0), kernel.size(),
                       Element<Kernel>{kernel});
  }

  Buffer<float> sums_;
};

}  // namespace

std::unique_ptr<Device> MakeCudaDevice(int index) { return std::make_unique<CudaDevice>(index); }

}  // namespace voxhub::gpu
