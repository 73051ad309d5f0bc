#include "server/places/atlas.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "server/tracking/pose_math.h"

namespace voxhub {

void Atlas::Put(Place place) {
  const absl::MutexLock lock(&mutex_);
  const FrameId frame = place.pose.frame;
  Forget(frame);
  const auto& [key, kept] = *places_.emplace(frame, std::move(place)).first;
  by_submap_[kept.pose.submap][frame] = &kept;
  if (!kept.features) return;
  for (DescriptorTree& tree : trees_) {
    for (const Feature& feature : *kept.features) tree.Add({&feature.descriptor, &key});
  }
}

void Atlas::Move(const PoseRecord& pose) {
  const absl::MutexLock lock(&mutex_);
  Place& place = places_.at(pose.frame);
  Unlist(std::exchange(place.pose, pose));
  by_submap_[pose.submap][pose.frame] = &place;
}

void Atlas::Unlist(const PoseRecord& pose) {
  by_submap_[pose.submap].erase(pose.frame);
  if (by_submap_[pose.submap].empty()) by_submap_.erase(pose.submap);
}

void Atlas::Remove(FrameId frame) {
  const absl::MutexLock lock(&mutex_);
  Forget(frame);
}

void Atlas::Forget(FrameId frame) {
  const auto gone = places_.extract(frame);
  if (gone.empty()) return;
  const Place& place = gone.mapped();
  Unlist(place.pose);
  if (!place.features) return;
  for (DescriptorTree& tree : trees_) {
    for (const Feature& feature : *place.features) tree.Remove(&feature.descriptor);
  }
}

std::vector<Place> Atlas::PlacesIn(SubmapId submap) const {
  const absl::ReaderMutexLock lock(&mutex_);
  std::vector<Place> places;
  if (!by_submap_.contains(submap)) return places;
  for (const auto& [frame, place] : by_submap_.at(submap)) places.push_back(*place);
  return places;
}

// Each feature votes for the keyframes that have its like. The more those are, the less it says.
Atlas::Likes Atlas::LookingLike(const Features& features, const std::set<SubmapId>& skipped,
                                size_t count) const {
  constexpr int kMaxBits = 45;
  constexpr double kMinVotes = 3;
  const absl::ReaderMutexLock lock(&mutex_);
  Likes likes;
  std::map<FrameId, double> votes;
  for (const Feature& feature : features) {
    std::set<FrameId> frames;
    for (const DescriptorTree& tree : trees_) {
      for (const auto& [descriptor, frame] : tree.Near(feature.descriptor)) {
        ++likes.comparisons;
        if (Distance(*descriptor, feature.descriptor) <= kMaxBits) frames.insert(*frame);
      }
    }
    for (const FrameId frame : frames) votes[frame] += 1 / std::sqrt(frames.size());
  }
  std::vector<std::pair<double, const Place*>> ranked;
  for (const auto& [frame, sum] : votes) {
    const Place& place = places_.at(frame);
    if (sum >= kMinVotes && !skipped.contains(place.pose.submap)) ranked.emplace_back(sum, &place);
  }
  std::ranges::stable_sort(ranked, std::greater<>(), [](const auto& entry) { return entry.first; });
  for (size_t i = 0; i < std::min(count, ranked.size()); ++i)
    likes.places.push_back(*ranked[i].second);
  return likes;
}

std::vector<Atlas::Neighbour> Atlas::Around(
    const Eigen::Isometry3d& map_T_camera,
    const std::map<SubmapId, Eigen::Isometry3d>& map_T_submaps, double max_gap_m) const {
  const absl::ReaderMutexLock lock(&mutex_);
  std::vector<Neighbour> neighbours;
  for (const auto& [submap, map_T_submap] : map_T_submaps) {
    if (!by_submap_.contains(submap)) continue;
    const Eigen::Isometry3d submap_T_camera = map_T_submap.inverse() * map_T_camera;
    const Place* nearest = nullptr;
    double least_m = max_gap_m;
    for (const auto& [frame, place] : by_submap_.at(submap)) {
      const double gap_m = ViewGapM(place->pose.submap_T_camera, submap_T_camera);
      if (gap_m >= least_m) continue;
      least_m = gap_m;
      nearest = place;
    }
    if (nearest != nullptr) neighbours.push_back({*nearest, least_m});
  }
  std::ranges::stable_sort(neighbours, {}, &Neighbour::gap_m);
  return neighbours;
}

}  // namespace voxhub
