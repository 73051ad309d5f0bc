#pragma once

#include <Eigen/Geometry>
#include <optional>

#include "storage/records.h"

namespace voxhub {

// Picks the frames that are kept whole, which must be enough to rebuild their submap.
class KeyframePolicy {
 public:
  bool Accepts(SubmapId submap, const Eigen::Isometry3d& submap_T_camera) {
    // Each surface is then in several keyframes, whose noise averages out.
    constexpr double kSpacingM = 0.1;
    constexpr double kSpacingRad = 0.14;
    const Eigen::Isometry3d step = submap_T_last_.inverse() * submap_T_camera;
    if (submap == last_submap_ && step.translation().norm() < kSpacingM &&
        Eigen::AngleAxisd(step.linear()).angle() < kSpacingRad) {
      return false;
    }
    last_submap_ = submap;
    submap_T_last_ = submap_T_camera;
    return true;
  }

 private:
  std::optional<SubmapId> last_submap_;
  Eigen::Isometry3d submap_T_last_ = Eigen::Isometry3d::Identity();
};

}  // namespace voxhub
