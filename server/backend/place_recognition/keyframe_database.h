#pragma once

#include <Eigen/Geometry>
#include <map>
#include <set>
#include <vector>

#include <optional>
#include "absl/synchronization/mutex.h"
#include "server/backend/place_recognition/descriptor_index.h"
#include "server/features/features.h"
#include "server/geometry/se3.h"
#include "storage/records.h"

namespace voxhub {

// A keyframe, without its images and features.
struct KeyframeEntry {
  PoseRecord pose;            // As it was fused.
  bool has_features = false;  // Its features are extracted, and with the store.
};

// Finds the keyframes of a map by their look or by their pose. Any thread may call it.
class KeyframeDatabase {
 public:
  // It takes up to a quarter of that memory.
  explicit KeyframeDatabase(size_t memory_bytes = SIZE_MAX) : descriptors_(memory_bytes / 4) {}

  // Adds the place of a frame, or moves it.
  void Put(const PoseRecord& pose);
  // Both do nothing for a frame that has no place.
  void Describe(FrameId frame, const Features& features);
  void Remove(FrameId frame);

  // From now on only Find returns the keyframes of these streams.
  void Exclude(std::set<TrajectoryId> trajectories);

  std::optional<KeyframeEntry> Find(FrameId frame) const;
  // Both are in the order of their frames.
  std::vector<KeyframeEntry> All() const;
  std::vector<KeyframeEntry> KeyframesIn(SubmapId submap) const;

  struct Matches {
    std::vector<KeyframeEntry> entries;  // The most alike first.
    size_t comparisons = 0;
  };
  Matches FindSimilar(const Features& features, const std::set<SubmapId>& skipped,
                      size_t count) const;

  struct Neighbour {
    KeyframeEntry entry;
    double distance_m = 0;
  };
  using Metric = double (*)(const Eigen::Isometry3d&, const Eigen::Isometry3d&);
  // The keyframe with the nearest view in each of these submaps, if it is within the gap. The
  // nearest comes first.
  std::vector<Neighbour> Around(const Eigen::Isometry3d& map_T_camera,
                                const std::map<SubmapId, Eigen::Isometry3d>& map_T_submaps,
                                double max_distance_m, Metric distance_of = PoseDistanceM) const;

 private:
  void Unlist(const PoseRecord& pose) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  mutable absl::Mutex mutex_;
  std::map<FrameId, KeyframeEntry> entries_ ABSL_GUARDED_BY(mutex_);
  std::map<SubmapId, std::map<FrameId, const KeyframeEntry*>> by_submap_ ABSL_GUARDED_BY(mutex_);
  std::set<TrajectoryId> excluded_ ABSL_GUARDED_BY(mutex_);
  DescriptorIndex descriptors_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace voxhub
