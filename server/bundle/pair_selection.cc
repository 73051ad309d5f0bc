#include "server/bundle/pair_selection.h"

#include <algorithm>

namespace voxhub {

std::vector<Bundle::ViewId> ChoosePartners(std::vector<PartnerCandidate> candidates, size_t count) {
  constexpr double kMinOverlap = 0.2;
  std::erase_if(candidates, [&](const PartnerCandidate& c) { return c.overlap < kMinOverlap; });
  std::ranges::stable_sort(candidates, std::greater(), &PartnerCandidate::overlap);
  std::vector<Bundle::ViewId> partners(std::min(count, candidates.size()));
  for (size_t i = 0; i < partners.size(); ++i)
    partners[i] = candidates[i * candidates.size() / partners.size()].view;
  return partners;
}

std::optional<Bundle::Pair> MatchPair(const Bundle& bundle, ViewImages older, ViewImages newer) {
  constexpr size_t kMinMatches = 20;
  // Blur hides most corners. If fewer than this share are found, those few are likely false.
  constexpr double kMinFoundShare = 0.15;
  constexpr double kSlack = 3;
  // Each keyframe hosts about half of its pairs, so that its own corners count too.
  const auto [host, target] =
      (older.view + newer.view) % 2 == 0 ? std::pair(newer, older) : std::pair(older, newer);
  Correspondences matches =
      host.images->Associate(target.images->frame, bundle.EstimateOf(host.view, target.view));
  if (static_cast<double>(matches.corners.size()) < kMinFoundShare * matches.expected_corners)
    matches.corners.clear();
  // A frayed edge is off by a share of a pixel, which grows with the range. Along a path that adds
  // up to an error of scale.
  if (!matches.needs_contours) matches.contours.clear();
  if (matches.corners.size() + matches.surfaces.size() < kMinMatches) return std::nullopt;
  return bundle.MakePair(host.view, target.view, std::move(matches), kSlack);
}

}  // namespace voxhub
