#pragma once

#include <Eigen/Geometry>
#include <algorithm>
#include <cstdint>
#include <vector>

#include "server/options.h"

namespace voxhub {

// Returns whether a step is too short for another keyframe. Each surface is then in several
// keyframes, whose noise averages out.
inline bool IsWithinKeyframeSpacing(const Eigen::Isometry3d& step, double scene_depth_m,
                                    const FrontendOptions& options) {
  return step.translation().norm() <
             options.keyframe_parallax_rad * std::clamp(scene_depth_m, 0.5, 3.0) &&
         Eigen::AngleAxisd(step.linear()).angle() < options.keyframe_rotation_rad;
}

// Picks the frames of one submap that are kept whole, which must be enough to rebuild it.
class KeyframeSelector {
 public:
  // A robot that may be anywhere takes its first few even at rest, since it takes several loops to
  // place it.
  explicit KeyframeSelector(const FrontendOptions& options, bool unplaced = false)
      : options_(options), bootstrap_count_(unplaced ? 3 : 0) {}

  bool Accepts(int64_t stamp_ns, const Eigen::Isometry3d& submap_T_camera, double scene_depth_m) {
    constexpr int64_t kBootstrapIntervalNs = 300'000'000;
    const auto is_near = [&](const Eigen::Isometry3d& submap_T_keyframe) {
      return IsWithinKeyframeSpacing(submap_T_keyframe.inverse() * submap_T_camera, scene_depth_m,
                                     options_);
    };
    const bool bootstrap =
        taken_.size() < bootstrap_count_ && stamp_ns - last_ns_ >= kBootstrapIntervalNs;
    if (!bootstrap && std::any_of(taken_.rbegin(), taken_.rend(), is_near)) return false;
    taken_.push_back(submap_T_camera);
    last_ns_ = stamp_ns;
    return true;
  }

 private:
  FrontendOptions options_;
  size_t bootstrap_count_;
  std::vector<Eigen::Isometry3d> taken_;
  int64_t last_ns_ = 0;
};

}  // namespace voxhub
