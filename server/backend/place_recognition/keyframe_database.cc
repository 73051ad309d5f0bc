#include "server/backend/place_recognition/keyframe_database.h"

#include <algorithm>
#include <utility>

#include "server/geometry/se3.h"

namespace voxhub {

void Atlas::Put(const PoseRecord& pose) {
  const absl::MutexLock lock(&mutex_);
  Place& place = places_[pose.frame];
  Unlist(std::exchange(place.pose, pose));
  by_submap_[pose.submap][pose.frame] = &place;
}

void Atlas::Describe(FrameId frame, const Features& features) {
  const absl::MutexLock lock(&mutex_);
  if (!places_.contains(frame)) return;
  places_[frame].described = true;
  looks_.Put(frame, features);
}

void Atlas::Unlist(const PoseRecord& pose) {
  by_submap_[pose.submap].erase(pose.frame);
  if (by_submap_[pose.submap].empty()) by_submap_.erase(pose.submap);
}

void Atlas::Remove(FrameId frame) {
  const absl::MutexLock lock(&mutex_);
  if (const auto gone = places_.extract(frame)) Unlist(gone.mapped().pose);
  looks_.Remove(frame);
}

std::vector<Place> Atlas::PlacesIn(SubmapId submap) const {
  const absl::ReaderMutexLock lock(&mutex_);
  std::vector<Place> places;
  if (!by_submap_.contains(submap)) return places;
  for (const auto& [frame, place] : by_submap_.at(submap)) places.push_back(*place);
  return places;
}

Atlas::Likes Atlas::LookingLike(const Features& features, const std::set<SubmapId>& skipped,
                                size_t count) const {
  const absl::ReaderMutexLock lock(&mutex_);
  const LookIndex::Poll poll = looks_.Ask(features);
  Likes likes{.comparisons = poll.comparisons};
  for (const FrameId frame : poll.frames) {
    const Place& place = places_.at(frame);
    if (likes.places.size() < count && !skipped.contains(place.pose.submap))
      likes.places.push_back(place);
  }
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
