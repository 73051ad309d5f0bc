#include "server/places/descriptor_tree.h"

#include <algorithm>
#include <array>
#include <cstdlib>
#include <utility>

namespace voxhub {
namespace {

constexpr int kLeafSize = 64;

}  // namespace

int DescriptorTree::LeafOf(const Descriptor& descriptor) const {
  int node = 0;
  while (nodes_[node].bit >= 0)
    node = nodes_[node].first_child + BitOf(descriptor, nodes_[node].bit);
  return node;
}

void DescriptorTree::Add(Entry entry) {
  const int leaf = LeafOf(*entry.descriptor);
  nodes_[leaf].entries.push_back(entry);
  if (nodes_[leaf].entries.size() > kLeafSize) Split(leaf);
}

void DescriptorTree::Remove(const Descriptor* descriptor) {
  std::erase_if(nodes_[LeafOf(*descriptor)].entries,
                [descriptor](const Entry& entry) { return entry.descriptor == descriptor; });
}

// By the bit that halves the leaf best.
void DescriptorTree::Split(int leaf) {
  std::array<int, 64> imbalance{};
  for (const Entry& entry : nodes_[leaf].entries) {
    for (int bit = 0; bit < 64; ++bit) imbalance[bit] += 2 * BitOf(*entry.descriptor, bit) - 1;
  }
  const auto best = std::ranges::min_element(imbalance, {}, [](int n) { return std::abs(n); });
  // So many that are all but the same tell no place from another.
  if (std::abs(*best) > kLeafSize * 7 / 8) return nodes_[leaf].entries.pop_back();

  const auto bit = static_cast<int>(best - imbalance.begin());
  const auto first_child = static_cast<int>(nodes_.size());
  const Node full = std::exchange(nodes_[leaf], {bit, first_child});
  nodes_.resize(nodes_.size() + 2);
  for (const Entry& entry : full.entries)
    nodes_[first_child + BitOf(*entry.descriptor, bit)].entries.push_back(entry);
}

}  // namespace voxhub
