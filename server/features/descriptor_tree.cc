#include "server/features/descriptor_tree.h"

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

void DescriptorTree::Add(Entry entry, Lookup descriptor_of) {
  const int leaf = LeafOf(descriptor_of(entry));
  nodes_[leaf].entries.push_back(entry);
  if (nodes_[leaf].entries.size() > kLeafSize) Split(leaf, descriptor_of);
}

void DescriptorTree::Remove(Entry entry, const Descriptor& descriptor) {
  std::erase(nodes_[LeafOf(descriptor)].entries, entry);
}

// By the bit that halves the leaf best.
void DescriptorTree::Split(int leaf, Lookup descriptor_of) {
  std::array<int, 64> imbalance{};
  for (const Entry entry : nodes_[leaf].entries) {
    for (int bit = 0; bit < 64; ++bit) imbalance[bit] += 2 * BitOf(descriptor_of(entry), bit) - 1;
  }
  const auto best = std::ranges::min_element(imbalance, {}, [](int n) { return std::abs(n); });
  // So many that are all but the same tell no place from another.
  if (std::abs(*best) > kLeafSize * 7 / 8) return nodes_[leaf].entries.pop_back();

  const auto bit = static_cast<int>(best - imbalance.begin());
  const auto first_child = static_cast<int>(nodes_.size());
  const Node full = std::exchange(nodes_[leaf], {bit, first_child});
  nodes_.resize(nodes_.size() + 2);
  for (const Entry entry : full.entries)
    nodes_[first_child + BitOf(descriptor_of(entry), bit)].entries.push_back(entry);
}

}  // namespace voxhub
