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

// The sums of an alignment are made by a tree of fixed shape. Thrust's own reduction would
// allocate in each call, and promises no order.

// Element i adds up every `size()`th pixel from i on. Sum s goes to `sums[s * size() + i]`.
struct SumPixels {
  VOXHUB_PORTABLE static constexpr int size() { return 8192; }
  AlignPixels pixels;
  DevicePtr<float> sums;
};

VOXHUB_KERNEL void RunElement(const SumPixels& k, int index) {
  AlignmentSums mine;
  for (int pixel = index; pixel < k.pixels.model.depth.size(); pixel += SumPixels::size()) {
    AddElement(k.pixels, pixel, mine);
  }
  for (int s = 0; s < AlignmentSums::kCount; ++s)
    k.sums[s * SumPixels::size() + index] = mine.values[s];
}

// Makes `out_width` parts of each sum from `in_width`.
struct FoldSums {
  int size() const { return AlignmentSums::kCount * out_width; }
  DevicePtr<const float> in;
  int in_width = 0;
  DevicePtr<float> out;
  int out_width = 0;
};

VOXHUB_KERNEL void RunElement(const FoldSums& k, int index) {
  float sum = 0;
  for (int part = index % k.out_width; part < k.in_width; part += k.out_width) {
    sum += k.in[index / k.out_width * k.in_width + part];
  }
  k.out[index] = sum;
}

namespace {

template <typename Kernel>
struct Element {
  VOXHUB_KERNEL void operator()(int index) const { RunElement(kernel, index); }
  Kernel kernel;
};

class CudaDevice final : public Stream {
 public:
  void Run(const Launch& launch) override {
    std::visit([this](const auto& kernel) { Enqueue(kernel); }, launch);
  }

  AlignmentSums Reduce(const AlignPixels& launch) override {
    constexpr int kWide = SumPixels::size();
    constexpr int kNarrow = 128;
    sums_.Reserve(*this, size_t{AlignmentSums::kCount} * (kWide + kNarrow + 1));
    const DevicePtr<float> wide = sums_.data();
    const DevicePtr<float> narrow = wide + AlignmentSums::kCount * kWide;
    const DevicePtr<float> total = narrow + AlignmentSums::kCount * kNarrow;
    Enqueue(SumPixels{launch, wide});
    Enqueue(FoldSums{wide, kWide, narrow, kNarrow});
    Enqueue(FoldSums{narrow, kNarrow, total, 1});
    AlignmentSums result;
    Download(result.values, total, {sizeof(result.values)});
    return result;
  }

 private:
  template <typename Kernel>
  void Enqueue(const Kernel& kernel) {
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

std::unique_ptr<Device> MakeCudaDevice() { return std::make_unique<CudaDevice>(); }

}  // namespace voxhub::gpu
