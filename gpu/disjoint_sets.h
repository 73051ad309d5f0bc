#pragma once

#include <cstdint>
#include <numeric>
#include <vector>

namespace voxhub::gpu {

// This is a union-find with path halving. The least member of a set is its root.
class DisjointSets {
 public:
  explicit DisjointSets(size_t count) : parents_(count) {
    std::iota(parents_.begin(), parents_.end(), 0);
  }

  uint32_t RootOf(uint32_t member) {
    while (parents_[member] != member) member = parents_[member] = parents_[parents_[member]];
    return member;
  }
  void Join(uint32_t a, uint32_t b) {
    a = RootOf(a);
    b = RootOf(b);
    parents_[a < b ? b : a] = a < b ? a : b;
  }

 private:
  std::vector<uint32_t> parents_;
};

}  // namespace voxhub::gpu
