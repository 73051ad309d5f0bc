#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "absl/functional/function_ref.h"
#include "server/features/features.h"

namespace voxhub {

// A search tree over binary descriptors that grows as they come (after Schlegel and Grisetti,
// "HBST"). Each fork tests one bit, and a leaf is of bounded size, so a search costs the logarithm
// of the size. It misses a neighbour that differs in a tested bit; use several trees.
class DescriptorTree {
 public:
  // Any number by which the caller finds a descriptor again.
  using Entry = uint32_t;
  using Lookup = absl::FunctionRef<const Descriptor&(Entry)>;

  // It tests the bits of this word of a descriptor.
  explicit DescriptorTree(int word) : word_(word) {}

  void Add(Entry entry, Lookup descriptor_of);
  void Remove(Entry entry, const Descriptor& descriptor);

  std::span<const Entry> Near(const Descriptor& descriptor) const {
    return nodes_[LeafOf(descriptor)].entries;
  }

 private:
  struct Node {
    int bit = -1;  // -1 for a leaf.
    int first_child = 0;
    std::vector<Entry> entries;
  };

  int BitOf(const Descriptor& descriptor, int bit) const {
    return static_cast<int>(descriptor[word_] >> bit & 1);
  }
  int LeafOf(const Descriptor& descriptor) const;
  void Split(int leaf, Lookup descriptor_of);

  int word_;
  std::vector<Node> nodes_{1};
};

}  // namespace voxhub
