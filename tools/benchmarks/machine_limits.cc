#include "tools/benchmarks/machine_limits.h"

#include <benchmark/benchmark.h>
#include <tbb/parallel_for.h>
#include <tbb/task_arena.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <vector>

#include "absl/strings/str_format.h"
#include "tools/doctor/timed_device.h"

namespace voxhub {
namespace {

// Each returns how much it did.

// As large as the leaves of one view, which the last cache holds.
double MoveBytes() {
  thread_local std::vector<char> from(4 << 20, 1);
  thread_local std::vector<char> to(from.size());
  for (int i = 0; i < 20; ++i)
    benchmark::DoNotOptimize(std::memcpy(to.data(), from.data(), to.size()));
  return 20.0 * 2 * to.size();
}

// From the nearest cache.
double LoadByIndex() {
  std::array<uint32_t, 2048> table;
  for (uint32_t i = 0; i < table.size(); ++i) table[i] = i * 977 % table.size();
  for (int round = 0; round < 5000; ++round) {
#pragma GCC unroll 8
    for (const uint32_t index : table) asm volatile("" : : "r"(table[index]));
    benchmark::DoNotOptimize(table);
  }
  return 5000.0 * table.size();
}

// Twelve chains keep every multiply-add unit busy.
template <size_t kLanes>
__attribute__((always_inline)) inline double CalculateIn() {
  std::array<float, 12 * kLanes> values{};
  benchmark::DoNotOptimize(values);
  for (int round = 0; round < 2'000'000; ++round) {
    for (float& value : values) value = value * 0.5f + 1;
  }
  benchmark::DoNotOptimize(values);
  return 2e6 * values.size();
}

#ifdef __x86_64__
__attribute__((target("fma"))) double CalculateIn8() { return CalculateIn<8>(); }
__attribute__((target("avx512f"))) double CalculateIn16() { return CalculateIn<16>(); }
#endif

// With the vectors that the kernels take.
double Calculate() {
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx512vbmi2")) return CalculateIn16();
  if (__builtin_cpu_supports("fma")) return CalculateIn8();
#endif
  return CalculateIn<4>();
}

double BestRate(double (*work)()) {
  const int cores = tbb::this_task_arena::max_concurrency();
  double best = 0;
  for (int attempt = 0; attempt < 10; ++attempt) {
    std::vector<double> done(cores);
    const double seconds =
        SecondsFor([&] { tbb::parallel_for(0, cores, [&](int i) { done[i] = work(); }); });
    best = std::max(best, cores * done[0] / seconds);
  }
  return best;
}

}  // namespace

MachineLimits MachineLimits::Measure() {
  return {{BestRate(MoveBytes), BestRate(LoadByIndex), BestRate(Calculate)}};
}

std::pair<double, std::string> MachineLimits::LeastTimeFor(const Work& work) const {
  return std::max<std::pair<double, std::string>>(
      {{work.bytes / per_second.bytes, "bandwidth"},
       {work.indexed_loads / per_second.indexed_loads, "indexed loads"},
       {work.operations / per_second.operations, "arithmetic"}});
}

std::string MachineLimits::Describe() const {
  return absl::StrFormat("%.0f GB/s, %.1f G indexed loads/s, %.0f G operations/s",
                         per_second.bytes / 1e9, per_second.indexed_loads / 1e9,
                         per_second.operations / 1e9);
}

}  // namespace voxhub
