#pragma once

#include <cub/block/block_reduce.cuh>
#include <cub/block/block_scan.cuh>
#include <cub/warp/warp_reduce.cuh>

#include "gpu/kernels/block.h"

namespace voxhub::gpu {

// Runs the phases of a block kernel on the threads of a CUDA block; see SerialBlock. The barrier
// before a phase keeps it from overwriting what a slower thread still reads outside any phase.
template <int kThreads>
class ThreadBlock {
 public:
  template <typename Body>
  __device__ static void ForEach(int count, const Body& body) {
    __syncthreads();
    ForMine(0, count, body);
    __syncthreads();
  }
  template <typename Body>
  __device__ static void ForEach(const IndexBox& box, const Body& body) {
    ForEach(box.size(), [&](int i) { body(box.At(i)); });
  }

  template <typename Test>
  __device__ static bool Any(const IndexBox& box, const Test& test) {
    bool found = false;
    __syncthreads();
    for (int i = Thread(); i < box.size() && !found; i += kThreads) found = test(box.At(i));
    return __syncthreads_or(found) != 0;
  }

  template <typename Term, typename Combine>
  __device__ static auto Reduce(int count, const Term& term, const Combine& combine) {
    using T = decltype(term(0));
    using Reduction = cub::BlockReduce<T, kThreads>;
    __shared__ typename Reduction::TempStorage storage;
    __shared__ T total;
    T mine = 0;
    __syncthreads();
    ForMine(0, count, [&](int i) { mine = combine(mine, term(i)); });
    mine = Reduction(storage).Reduce(mine, [&](T a, T b) { return combine(a, b); });
    if (Thread() == 0) total = mine;
    __syncthreads();
    return T{total};
  }

  template <typename T>
  __device__ static T ExclusiveScan(T* values, int count) {
    using Scan = cub::BlockScan<T, kThreads, cub::BLOCK_SCAN_WARP_SCANS>;
    __shared__ typename Scan::TempStorage storage;
    T total{};
    for (int first = 0; first < count; first += kThreads) {
      const int i = first + Thread();
      T before;
      T added;
      __syncthreads();
      Scan(storage).ExclusiveScan(
          i < count ? values[i] : T{}, before, total, [](const T& a, const T& b) { return a + b; },
          added);
      if (i < count) values[i] = before;
      total = total + added;
    }
    __syncthreads();
    return total;
  }

  // Adds up the work items from `begin` up to `end`, by a tree of fixed shape.
  template <typename Kernel, typename Sums>
  __device__ static void Sum(const Kernel& pixels, Sums& total, int begin, int end) {
    constexpr int kWarpThreads = 32;
    constexpr int kWarps = kThreads / kWarpThreads;
    using Reduction = cub::WarpReduce<float, kWarpThreads>;
    __shared__ typename Reduction::TempStorage storage[kWarps];
    __shared__ float of_warp[kWarps][Sums::kCount];
    const int warp = Thread() / kWarpThreads;
    Sums mine;
    __syncthreads();
    ForMine(begin, end, [&](int i) { AddWorkItem(pixels, i, mine); });
    VOXHUB_UNROLLED
    for (int s = 0; s < Sums::kCount; ++s) {
      const float sum = Reduction(storage[warp]).Sum(mine.values[s]);
      if (Thread() % kWarpThreads == 0) of_warp[warp][s] = sum;
      __syncwarp();
    }
    ForEach(Sums::kCount, [&](int s) {
      float sum = 0;
      for (int w = 0; w < kWarps; ++w) sum += of_warp[w][s];
      total.values[s] = sum;
    });
  }
  template <typename Kernel, typename Sums>
  __device__ static void Sum(const Kernel& pixels, Sums& total) {
    Sum(pixels, total, 0, pixels.size());
  }

 private:
  __device__ static int Thread() { return static_cast<int>(threadIdx.x); }

  template <typename Body>
  __device__ static void ForMine(int begin, int end, const Body& body) {
    VOXHUB_ROLLED
    for (int i = begin + Thread(); i < end; i += kThreads) body(i);
  }
};

}  // namespace voxhub::gpu
