#include "server/calibration/track_finding.h"

#include <algorithm>
#include <map>
#include <numeric>
#include <set>
#include <utility>

namespace voxhub {
namespace {

struct Match {
  int a = 0;
  int b = 0;
  int distance = 0;
};

// Those that are each other's best, and clearly so. The best come first.
std::vector<Match> MatchKeypoints(const ViewObservations& a, const ViewObservations& b) {
  constexpr int kMaxDistance = 64;
  constexpr double kMaxRatio = 0.8;
  std::vector<Match> backwards(b.corners.size(), {.distance = INT_MAX});
  std::vector<Match> matches;
  for (int i = 0; i < std::ssize(a.corners); ++i) {
    Match best{.distance = INT_MAX};
    int second = INT_MAX;
    for (int j = 0; j < std::ssize(b.corners); ++j) {
      const Match match{i, j, Distance(a.descriptors[i], b.descriptors[j])};
      second = std::min(second, std::max(match.distance, best.distance));
      if (match.distance < best.distance) best = match;
      if (match.distance < backwards[j].distance) backwards[j] = match;
    }
    if (best.distance <= kMaxDistance && best.distance < kMaxRatio * second)
      matches.push_back(best);
  }
  std::erase_if(matches,
                [&backwards](const Match& match) { return backwards[match.b].a != match.a; });
  std::ranges::stable_sort(matches, {}, &Match::distance);
  return matches;
}

FeatureTrack TrackOf(AllObservations views, int a, int b, const Match& match) {
  return FeatureTrack({{a, views[a]->corners[match.a]}, {b, views[b]->corners[match.b]}});
}

// Each view with the next, and with the few that are most like it. ORB does not mind a roll.
std::set<std::pair<int, int>> LikePairs(FeatureTrack::Cameras cameras) {
  constexpr size_t kPartners = 6;
  std::set<std::pair<int, int>> pairs;
  std::vector<int> others(cameras.size());
  for (int view = 0; view < std::ssize(cameras); ++view) {
    std::iota(others.begin(), others.end(), 0);
    std::ranges::stable_sort(others, {}, [&](int other) {
      return (cameras[view].matrix().rightCols<2>() - cameras[other].matrix().rightCols<2>())
          .norm();
    });
    for (size_t i = 0; i < std::min(kPartners + 1, others.size()); ++i) {
      if (others[i] != view) pairs.emplace(std::minmax(view, others[i]));
    }
    if (view > 0) pairs.emplace(view - 1, view);
  }
  return pairs;
}

}  // namespace

std::vector<FeatureTrack> TagTracks(AllObservations views) {
  std::map<int, std::vector<FeatureTrack::Entry>> by_corner;
  for (int view = 0; view < std::ssize(views); ++view) {
    for (const auto& [corner, observation] : views[view]->tag_corners)
      by_corner[corner].push_back({view, observation});
  }
  std::vector<FeatureTrack> tracks;
  for (auto& [corner, entries] : by_corner) {
    if (entries.size() > 1) tracks.emplace_back(std::move(entries));
  }
  return tracks;
}

std::vector<FeatureTrack> NeighbourTracks(AllObservations views) {
  constexpr size_t kMaxMatches = 60;
  constexpr int kReach = 2;
  std::vector<FeatureTrack> tracks;
  for (int b = 1; b < std::ssize(views); ++b) {
    for (int a = std::max(b - kReach, 0); a < b; ++a) {
      std::vector<Match> matches = MatchKeypoints(*views[a], *views[b]);
      matches.resize(std::min(matches.size(), kMaxMatches));
      for (const Match& match : matches) tracks.push_back(TrackOf(views, a, b, match));
    }
  }
  return tracks;
}

std::vector<FeatureTrack> CheckedTracks(AllObservations views, FeatureTrack::Cameras cameras) {
  constexpr double kMaxSigmas = 3;
  using Group = std::map<int, int>;  // A corner for each view.
  std::vector<Group> groups;
  std::map<std::pair<int, int>, size_t> places;
  const auto place_of = [&](int view, int corner) {
    const auto [entry, is_new] = places.try_emplace({view, corner}, groups.size());
    if (is_new) groups.push_back({{view, corner}});
    return entry->second;
  };
  for (const auto& [a, b] : LikePairs(cameras)) {
    for (const Match& match : MatchKeypoints(*views[a], *views[b])) {
      FeatureTrack pair = TrackOf(views, a, b, match);
      pair.Place(cameras, INFINITY);
      if (std::ranges::any_of(pair.Errors(cameras),
                              [](const auto& error) { return !(error.norm() < kMaxSigmas); }))
        continue;
      const size_t kept = place_of(a, match.a);
      const size_t joined = place_of(b, match.b);
      const auto clashes = [&](const auto& entry) { return groups[kept].contains(entry.first); };
      if (std::ranges::any_of(groups[joined], clashes)) continue;
      for (const auto& entry : groups[joined]) places[entry] = kept;
      groups[kept].merge(groups[joined]);
    }
  }
  std::vector<FeatureTrack> tracks;
  for (const Group& group : groups) {
    std::vector<FeatureTrack::Entry> entries;
    for (const auto& [view, corner] : group)
      entries.push_back({view, views[view]->corners[corner]});
    if (entries.size() > 1) tracks.emplace_back(std::move(entries));
  }
  return tracks;
}

}  // namespace voxhub
