#pragma once

#include <Eigen/Geometry>
#include <optional>

#include "server/geometry/se3.h"
#include "server/options.h"

namespace voxhub {

// A submap is rigid, so it must end before tracking has drifted within it. This class counts what
// makes drift. It goes by keyframes, so a camera that jitters or repeats its views adds nothing.
// Keyframes whose poses the robot gave do not drift, and are not counted.
class SubmapLimits {
 public:
  void AddKeyframe(const Eigen::Isometry3d& submap_T_camera) {
    if (last_) {
      path_m_ += (submap_T_camera.translation() - last_->translation()).norm();
      turn_rad_ += LogSO3(submap_T_camera.linear() * last_->linear().transpose());
    }
    last_ = submap_T_camera;
    ++keyframe_count_;
  }

  bool IsReached(const MapOptions& options, double scale) const {
    return path_m_ > scale * options.submap_path_m || turn_rad_.norm() > options.submap_turn_rad ||
           keyframe_count_ >= options.submap_max_keyframes;
  }

 private:
  std::optional<Eigen::Isometry3d> last_;
  double path_m_ = 0;
  Eigen::Vector3d turn_rad_ = Eigen::Vector3d::Zero();  // Turns to and fro cancel.
  int keyframe_count_ = 0;
};

}  // namespace voxhub
