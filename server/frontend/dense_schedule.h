#pragma once

#include <Eigen/Geometry>
#include <cstdint>

#include "server/frontend/estimate.h"
#include "server/frontend/keyframe_selector.h"
#include "server/sensors/dynamic_mask.h"

namespace voxhub {

// At a camera's rate, most frames add next to nothing to the map. This picks the frames of a live
// robot that need no dense alignment and no fusion, if the corners of keyframes can place them.
class DenseSchedule {
 public:
  explicit DenseSchedule(const FrontendOptions& options) : options_(options) {}

  bool MaySkip(int64_t stamp_ns, const Eigen::Isometry3d& local_T_camera,
               double scene_depth_m) const {
    // A young model gains much from each frame.
    constexpr int kMinSoundFrames = 4;
    return sound_frames_ >= kMinSoundFrames && stamp_ns > stamp_ns_ &&
           ToSeconds(stamp_ns - stamp_ns_) < options_.dense_interval_s &&
           IsWithinKeyframeSpacing(camera_T_local_ * local_T_camera, scene_depth_m, options_);
  }

  void NoteDenseFrame(int64_t stamp_ns, const Estimate& estimate, const DynamicMask& dynamic_mask) {
    // Only dense frames are segmented, and the corners' robust loss outvotes no more than this.
    constexpr double kMaxMovingShare = 0.1;
    const bool is_sound = estimate.should_integrate && estimate.IsConfirmedByCorners() &&
                          dynamic_mask.share < kMaxMovingShare;
    sound_frames_ = is_sound ? sound_frames_ + 1 : 0;
    stamp_ns_ = stamp_ns;
    camera_T_local_ = estimate.local_T_camera.inverse();
    dynamic_mask_ = dynamic_mask;
  }

  // It stands in for the mask of a frame that is not segmented.
  const DynamicMask& dynamic_mask() const { return dynamic_mask_; }

 private:
  FrontendOptions options_;
  int64_t sound_frames_ = 0;  // So many dense frames in a row were sound.
  // These are of the last dense frame.
  int64_t stamp_ns_ = 0;
  Eigen::Isometry3d camera_T_local_ = Eigen::Isometry3d::Identity();
  DynamicMask dynamic_mask_;
};

}  // namespace voxhub
