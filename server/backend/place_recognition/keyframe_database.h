#pragma once

#include <Eigen/Geometry>
#include <map>
#include <set>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "server/backend/place_recognition/descriptor_index.h"
#include "server/features/features.h"
#include "storage/records.h"

namespace voxhub {

// A keyframe, without its images and features.
struct Place {
  PoseRecord pose;         // As it was fused.
  bool described = false;  // Its features are extracted, and with the store.
};

// Finds the keyframes of a map by their look or by their pose. Any thread may call it.
class Atlas {
 public:
  // It takes up to a quarter of that memory.
  explicit Atlas(size_t memory_bytes = SIZE_MAX) : looks_(memory_bytes / 4) {}

  // Adds the place of a frame, or moves it.
  void Put(const PoseRecord& pose);
  // Both do nothing for a frame that has no place.
  void Describe(FrameId frame, const Features& features);
  void Remove(FrameId frame);

  // In the order of their frames.
  std::vector<Place> PlacesIn(SubmapId submap) const;

  struct Likes {
    std::vector<Place> places;  // The most alike first.
    size_t comparisons = 0;
  };
  Likes LookingLike(const Features& features, const std::set<SubmapId>& skipped,
                    size_t count) const;

  struct Neighbour {
    Place place;
    double gap_m = 0;  // See ViewGapM.
  };
  // The keyframe with the nearest view in each of these submaps, if it is within the gap. The
  // nearest comes first.
  std::vector<Neighbour> Around(const Eigen::Isometry3d& map_T_camera,
                                const std::map<SubmapId, Eigen::Isometry3d>& map_T_submaps,
                                double max_gap_m) const;

 private:
  void Unlist(const PoseRecord& pose) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  mutable absl::Mutex mutex_;
  std::map<FrameId, Place> places_ ABSL_GUARDED_BY(mutex_);
  std::map<SubmapId, std::map<FrameId, const Place*>> by_submap_ ABSL_GUARDED_BY(mutex_);
  LookIndex looks_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace voxhub
