// Searches in lists that are sorted by their `stamp_ns`.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <span>
#include <vector>

namespace voxhub {

// The item nearest in time, the earlier of two, or null if it is farther than `max_gap_ns`.
template <typename T>
const T* Nearest(const std::vector<T>& items, int64_t stamp_ns, int64_t max_gap_ns) {
  if (items.empty()) return nullptr;
  auto best = std::ranges::lower_bound(items, stamp_ns, {}, &T::stamp_ns);
  if (best == items.end() ||
      (best != items.begin() && stamp_ns - best[-1].stamp_ns <= best->stamp_ns - stamp_ns)) {
    --best;
  }
  return std::abs(best->stamp_ns - stamp_ns) <= max_gap_ns ? &*best : nullptr;
}

// Takes the items after the first `taken` that a server needs for a frame: up to the first that is
// past its stamp by more than their clocks may differ.
template <typename T>
std::span<const T> SamplesUntil(const std::vector<T>& items, int64_t stamp_ns, size_t& taken) {
  constexpr int64_t kLeadNs = 200'000'000;
  const size_t first = taken;
  while (taken < items.size() && (taken < 2 || items[taken - 1].stamp_ns < stamp_ns + kLeadNs))
    ++taken;
  return std::span(items).subspan(first, taken - first);
}

}  // namespace voxhub
