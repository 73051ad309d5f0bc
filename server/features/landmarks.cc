#include "server/features/landmarks.h"

#include <algorithm>
#include <numeric>
#include <utility>

#include "server/features/matching.h"
#include "server/geometry/se3.h"

namespace voxhub {
namespace {

// Of the earlier ones.
std::vector<int> PartnersOf(int index, std::span<const PosedFeatures> keyframes) {
  constexpr double kMaxGapM = 1.5;
  constexpr size_t kMaxPartners = 8;
  std::vector<std::pair<double, int>> near;
  for (int other = 0; other < index; ++other) {
    const double gap_m =
        PoseDistanceM(keyframes[index].map_T_camera, keyframes[other].map_T_camera);
    if (gap_m < kMaxGapM) near.emplace_back(gap_m, other);
  }
  std::ranges::sort(near);
  std::vector<int> partners;
  for (size_t i = 0; i < std::min(near.size(), kMaxPartners); ++i)
    partners.push_back(near[i].second);
  return partners;
}

// Sets of sights that grow by union, and never hold two of one keyframe.
class Tracks {
 public:
  explicit Tracks(std::span<const PosedFeatures> keyframes) {
    for (int k = 0; k < std::ssize(keyframes); ++k) {
      first_.push_back(static_cast<int>(tracks_.size()));
      for (const Feature& feature : *keyframes[k].features) tracks_.push_back({{{k, &feature}}});
    }
    parents_.resize(tracks_.size());
    std::iota(parents_.begin(), parents_.end(), 0);
  }

  void Join(int keyframe_a, int keyframe_b, Match match) {
    const int a = RootOf(first_[keyframe_a] + match.a);
    const int b = RootOf(first_[keyframe_b] + match.b);
    std::vector<Landmark::Observation>& into = tracks_[b].observations;
    const auto is_there = [&into](const Landmark::Observation& observation) {
      return std::ranges::count(into, observation.keyframe, &Landmark::Observation::keyframe) > 0;
    };
    if (a == b || std::ranges::any_of(tracks_[a].observations, is_there)) return;
    for (const Landmark::Observation& observation : std::exchange(tracks_[a].observations, {}))
      into.push_back(observation);
    parents_[a] = b;
  }

  std::vector<Landmark> Take() { return std::move(tracks_); }

 private:
  int RootOf(int observation) {
    while (parents_[observation] != observation)
      observation = parents_[observation] = parents_[parents_[observation]];
    return observation;
  }

  std::vector<int> first_;
  std::vector<int> parents_;
  std::vector<Landmark> tracks_;
};

// The longest lived, until each keyframe has its share.
std::vector<Landmark> BestOf(std::vector<Landmark> tracks, size_t keyframe_count,
                             size_t max_observations) {
  // Two sights that agree may do so by chance.
  constexpr size_t kMinObservations = 3;

  constexpr size_t kObservationsPerKeyframe = 250;
  const size_t share = std::min(kObservationsPerKeyframe, max_observations / keyframe_count);
  std::ranges::stable_sort(tracks, std::greater<>(),
                           [](const Landmark& track) { return track.observations.size(); });
  std::vector<size_t> counts(keyframe_count);
  const auto is_wanted = [&](const Landmark::Observation& observation) {
    return counts[observation.keyframe] < share;
  };
  std::vector<Landmark> landmarks;
  for (Landmark& track : tracks) {
    if (track.observations.size() < kMinObservations) break;
    if (3 * std::ranges::count_if(track.observations, is_wanted) < std::ssize(track.observations))
      continue;
    for (const Landmark::Observation& observation : track.observations)
      ++counts[observation.keyframe];
    landmarks.push_back(std::move(track));
  }
  return landmarks;
}

}  // namespace

std::vector<Landmark> FindLandmarks(std::span<const PosedFeatures> keyframes,
                                    size_t max_observations) {
  Tracks tracks(keyframes);
  for (int a = 0; a < std::ssize(keyframes); ++a) {
    for (const int b : PartnersOf(a, keyframes)) {
      const Eigen::Isometry3d a_T_b =
          keyframes[a].map_T_camera.inverse() * keyframes[b].map_T_camera;
      for (const Match match : MatchNearby(*keyframes[a].features, *keyframes[b].features, a_T_b))
        tracks.Join(a, b, match);
    }
  }
  return BestOf(tracks.Take(), keyframes.size(), max_observations);
}

}  // namespace voxhub
