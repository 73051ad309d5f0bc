#pragma once

#include <utility>

#include "gpu/kernels/block.h"

namespace voxhub::gpu {

// Runs the phases of a block kernel as loops on one core. Every kind of block has these calls.
class SerialBlock {
 public:
  template <typename Body>
  static void ForEach(int count, const Body& body) {
    for (int i = 0; i < count; ++i) body(i);
  }
  template <typename Body>
  static void ForEach(const IndexBox& box, const Body& body) {
    Any(box, [&body](Int3 index) {
      body(index);
      return false;
    });
  }

  template <typename Test>
  static bool Any(const IndexBox& box, const Test& test) {
    for (int z = box.low.z; z <= box.high.z; ++z) {
      for (int y = box.low.y; y <= box.high.y; ++y) {
        for (int x = box.low.x; x <= box.high.x; ++x) {
          if (test(Int3{x, y, z})) return true;
        }
      }
    }
    return false;
  }

  // Combines the integers `term(i)` in any order, starting from 0.
  template <typename Term, typename Combine>
  static auto Reduce(int count, const Term& term, const Combine& combine) {
    decltype(term(0)) total = 0;
    for (int i = 0; i < count; ++i) total = combine(total, term(i));
    return total;
  }

  // Replaces each value by the sum of those before it, and returns the sum of all.
  template <typename T>
  static T ExclusiveScan(T* values, int count) {
    T total{};
    for (int i = 0; i < count; ++i) total = total + std::exchange(values[i], total);
    return total;
  }
};

}  // namespace voxhub::gpu
