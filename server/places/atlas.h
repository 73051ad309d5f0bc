#pragma once

#include <Eigen/Geometry>
#include <array>
#include <map>
#include <memory>
#include <set>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "server/places/descriptor_tree.h"
#include "server/places/features.h"
#include "storage/records.h"

namespace voxhub {

// A keyframe, without its images.
struct Place {
  PoseRecord pose;  // As it was fused.
  // Null until they are extracted.
  std::shared_ptr<const Features> features;
};

// Finds the keyframes of a map by their look or by their pose. Any thread may call it.
class Atlas {
 public:
  // Replaces the place of that frame.
  void Put(Place place);
  // Both for a frame that has a place.
  void Move(const PoseRecord& pose);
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
  void Forget(FrameId frame) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  mutable absl::Mutex mutex_;
  std::map<FrameId, Place> places_ ABSL_GUARDED_BY(mutex_);
  std::map<SubmapId, std::map<FrameId, const Place*>> by_submap_ ABSL_GUARDED_BY(mutex_);
  std::array<DescriptorTree, 4> trees_ ABSL_GUARDED_BY(mutex_){
      DescriptorTree(0), DescriptorTree(1), DescriptorTree(2), DescriptorTree(3)};
};

}  // namespace voxhub
