#pragma once

#include <algorithm>
#include <cstring>
#include <numeric>
#include <random>
#include <vector>

#include "gpu/cpu/serial_block.h"

namespace voxhub::gpu::stand_in {

// Calls `body` once for each index, from a random one on and by a random stride.
template <typename Body>
void InShuffledOrder(int count, std::minstd_rand& random, const Body& body) {
  if (count <= 0) return;
  int stride = 1 + static_cast<int>(random() % count);
  while (std::gcd(stride, count) != 1) ++stride;
  for (int i = 0, index = static_cast<int>(random() % count); i < count; ++i) {
    body(index);
    index += stride;
    while (index >= count) index -= count;
  }
}

// Runs the threads of each phase in another order. A thread then reads garbage or an old value if
// it depends on another one with no barrier between them.
template <int kThreads>
class ShuffledBlock {
 public:
  explicit ShuffledBlock(std::minstd_rand& random) : random_(random) {}

  template <typename Body>
  void ForEach(int count, const Body& body) const {
    InShuffledOrder(count, random_, body);
  }
  template <typename Body>
  void ForEach(const IndexBox& box, const Body& body) const {
    ForEach(box.size(), [&](int i) { body(box.At(i)); });
  }

  template <typename Test>
  bool Any(const IndexBox& box, const Test& test) const {
    bool found = false;
    ForEach(box, [&](Int3 index) { found = test(index) || found; });
    return found;
  }

  template <typename Term, typename Combine>
  auto Reduce(int count, const Term& term, const Combine& combine) const {
    decltype(term(0)) total = 0;
    ForEach(count, [&](int i) { total = combine(total, term(i)); });
    return total;
  }

  template <typename T>
  static T ExclusiveScan(T* values, int count) {
    return SerialBlock::ExclusiveScan(values, count);
  }

  template <typename Kernel, typename Sums>
  void Sum(const Kernel& pixels, Sums& total, int begin, int end) const {
    std::vector<Sums> of_thread(kThreads);
    for (int first = begin; first < end; first += kThreads) {
      ForEach(std::min(kThreads, end - first),
              [&](int thread) { AddWorkItem(pixels, first + thread, of_thread[thread]); });
    }
    total = {};
    for (const Sums& part : of_thread) {
      for (int s = 0; s < Sums::kCount; ++s) total.values[s] += part.values[s];
    }
  }
  template <typename Kernel, typename Sums>
  void Sum(const Kernel& pixels, Sums& total) const {
    Sum(pixels, total, 0, pixels.size());
  }

 private:
  std::minstd_rand& random_;
};

template <typename Shared>
Shared Garbage() {
  Shared shared;
  std::memset(static_cast<void*>(&shared), 0xcd, sizeof(shared));
  return shared;
}

}  // namespace voxhub::gpu::stand_in
