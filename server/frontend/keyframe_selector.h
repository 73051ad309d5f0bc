#pragma once

#include <Eigen/Geometry>
#include <algorithm>
#include <cstdint>
#include <vector>

#include "server/geometry/se3.h"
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
    return Take(stamp_ns, {submap_T_camera, true}, [&](const Taken& other) {
      return other.has_images &&
             IsWithinKeyframeSpacing(other.submap_T_camera.inverse() * submap_T_camera,
                                     scene_depth_m, options_);
    });
  }

  // This is for a frame that has scans alone, which see farther and wider.
  bool AcceptsScan(int64_t stamp_ns, const Eigen::Isometry3d& submap_T_camera, double range_m) {
    constexpr double kWiderView = 2.5;
    return Take(stamp_ns, {submap_T_camera, false}, [&](const Taken& other) {
      const Vector6d step = Local(other.submap_T_camera.inverse() * submap_T_camera);
      return step.head<3>().norm() < options_.keyframe_parallax_rad * std::max(range_m, 3.0) &&
             step.tail<3>().norm() < kWiderView * options_.keyframe_rotation_rad;
    });
  }

 private:
  struct Taken {
    Eigen::Isometry3d submap_T_camera;
    bool has_images = false;
  };

  bool Take(int64_t stamp_ns, const Taken& frame, const auto& is_near) {
    constexpr int64_t kBootstrapIntervalNs = 300'000'000;
    const bool bootstrap =
        taken_.size() < bootstrap_count_ && stamp_ns - last_ns_ >= kBootstrapIntervalNs;
    if (!bootstrap && std::any_of(taken_.rbegin(), taken_.rend(), is_near)) return false;
    taken_.push_back(frame);
    last_ns_ = stamp_ns;
    return true;
  }

  FrontendOptions options_;
  size_t bootstrap_count_;
  std::vector<Taken> taken_;
  int64_t last_ns_ = 0;
};

}  // namespace voxhub
