// Searches in lists that are sorted by their `stamp_ns`.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <functional>
#include <span>
#include <vector>

namespace voxhub {

// The item nearest in time, the earlier of two, or null if it is farther than `max_gap_ns`.
template <typename T, typename StampOf = int64_t T::*>
const T* Nearest(const std::vector<T>& items, int64_t stamp_ns, int64_t max_gap_ns,
                 StampOf stamp_of = &T::stamp_ns) {
  const auto gap_ns = [&](const T& item) {
    return std::abs(std::invoke(stamp_of, item) - stamp_ns);
  };
  if (items.empty()) return nullptr;
  auto best = std::ranges::lower_bound(items, stamp_ns, {}, stamp_of);
  if (best == items.end() || (best != items.begin() && gap_ns(best[-1]) <= gap_ns(*best))) --best;
  return gap_ns(*best) <= max_gap_ns ? &*best : nullptr;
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
