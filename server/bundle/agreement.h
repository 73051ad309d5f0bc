#pragma once

#include "server/bundle/observability.h"
#include "server/bundle/raw_frame.h"

namespace voxhub {

// This tests a pose by the free space of a frame and of keyframes. A sample of one violates the
// other's free space if the other saw through it.
class Agreement {
 public:
  // Compares the two both ways, as far as each has depth.
  void Add(const RawFrame& keyframe, const RawFrame& frame,
           const Eigen::Isometry3d& frame_T_keyframe);

  // Returns the share of the samples that agree, along the direction in which that is least. A pose
  // that fits only the floor scores near 0, however much of the view the floor is.
  double ExplainedShare() const { return agreeing_.LeastShareOf(all_); }
  int agreeing_count() const { return agreeing_count_; }

 private:
  void Compare(const RawFrame& from, const RawFrame& to, const Eigen::Isometry3d& to_T_from,
               const Eigen::Isometry3d& frame_T_from);

  Observability agreeing_;
  Observability all_;
  int agreeing_count_ = 0;
};

}  // namespace voxhub
