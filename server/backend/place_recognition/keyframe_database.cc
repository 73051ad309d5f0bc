#include "server/backend/place_recognition/keyframe_database.h"

#include <algorithm>
#include <utility>

namespace voxhub {

void KeyframeDatabase::Put(const PoseRecord& pose) {
  const absl::MutexLock lock(&mutex_);
  KeyframeEntry& entry = entries_[pose.frame];
  Unlist(std::exchange(entry.pose, pose));
  by_submap_[pose.submap][pose.frame] = &entry;
}

void KeyframeDatabase::Describe(FrameId frame, const Features& features) {
  const absl::MutexLock lock(&mutex_);
  if (!entries_.contains(frame)) return;
  entries_[frame].has_features = true;
  descriptors_.Put(frame, features);
}

void KeyframeDatabase::Unlist(const PoseRecord& pose) {
  by_submap_[pose.submap].erase(pose.frame);
  if (by_submap_[pose.submap].empty()) by_submap_.erase(pose.submap);
}

void KeyframeDatabase::Remove(FrameId frame) {
  const absl::MutexLock lock(&mutex_);
  if (const auto gone = entries_.extract(frame)) Unlist(gone.mapped().pose);
  descriptors_.Remove(frame);
}

void KeyframeDatabase::Exclude(std::set<TrajectoryId> trajectories) {
  const absl::MutexLock lock(&mutex_);
  excluded_ = std::move(trajectories);
}

std::optional<KeyframeEntry> KeyframeDatabase::Find(FrameId frame) const {
  const absl::ReaderMutexLock lock(&mutex_);
  const auto found = entries_.find(frame);
  return found == entries_.end() ? std::nullopt : std::optional(found->second);
}

std::vector<KeyframeEntry> KeyframeDatabase::All() const {
  const absl::ReaderMutexLock lock(&mutex_);
  std::vector<KeyframeEntry> entries;
  entries.reserve(entries_.size());
  for (const auto& [frame, entry] : entries_) {
    if (!excluded_.contains(frame.trajectory)) entries.push_back(entry);
  }
  return entries;
}

std::vector<KeyframeEntry> KeyframeDatabase::KeyframesIn(SubmapId submap) const {
  const absl::ReaderMutexLock lock(&mutex_);
  std::vector<KeyframeEntry> entries;
  if (!by_submap_.contains(submap)) return entries;
  for (const auto& [frame, entry] : by_submap_.at(submap)) {
    if (!excluded_.contains(frame.trajectory)) entries.push_back(*entry);
  }
  return entries;
}

KeyframeDatabase::Matches KeyframeDatabase::FindSimilar(const Features& features,
                                                        const std::set<SubmapId>& skipped,
                                                        size_t count) const {
  const absl::ReaderMutexLock lock(&mutex_);
  const DescriptorIndex::QueryResult poll = descriptors_.Query(features);
  Matches likes{.comparisons = poll.comparisons};
  for (const FrameId frame : poll.frames) {
    const KeyframeEntry& entry = entries_.at(frame);
    if (likes.entries.size() < count && !skipped.contains(entry.pose.submap) &&
        !excluded_.contains(frame.trajectory))
      likes.entries.push_back(entry);
  }
  return likes;
}

std::vector<KeyframeDatabase::Neighbour> KeyframeDatabase::Around(
    const Eigen::Isometry3d& map_T_camera,
    const std::map<SubmapId, Eigen::Isometry3d>& map_T_submaps, double max_distance_m,
    Metric distance_of) const {
  const absl::ReaderMutexLock lock(&mutex_);
  std::vector<Neighbour> neighbours;
  for (const auto& [submap, map_T_submap] : map_T_submaps) {
    if (!by_submap_.contains(submap)) continue;
    const Eigen::Isometry3d submap_T_camera = map_T_submap.inverse() * map_T_camera;
    const KeyframeEntry* nearest = nullptr;
    double least_m = max_distance_m;
    for (const auto& [frame, entry] : by_submap_.at(submap)) {
      const double distance_m = distance_of(entry->pose.submap_T_camera, submap_T_camera);
      if (distance_m >= least_m || excluded_.contains(frame.trajectory)) continue;
      least_m = distance_m;
      nearest = entry;
    }
    if (nearest != nullptr) neighbours.push_back({*nearest, least_m});
  }
  std::ranges::stable_sort(neighbours, {}, &Neighbour::distance_m);
  return neighbours;
}

}  // namespace voxhub
