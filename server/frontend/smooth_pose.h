#pragma once

#include <Eigen/Geometry>
#include <algorithm>

#include "server/geometry/se3.h"

namespace voxhub {

// A pose that never jumps. It makes each step that the robot made, and when the estimate is
// corrected, as after a blind stretch, it closes the gap at a crawl.
class SmoothPose {
 public:
  void Reset(const Eigen::Isometry3d& estimate) { pose_ = estimate; }

  void Advance(const Eigen::Isometry3d& step, const Eigen::Isometry3d& estimate, double elapsed_s) {
    // In m/s and rad/s.
    constexpr double kCrawl = 0.05;
    pose_ = pose_ * step;
    const double gap = Local(pose_.inverse() * estimate).norm();
    const double reach = kCrawl * elapsed_s;
    pose_ = Normalized(gap <= reach ? estimate : Interpolate(pose_, estimate, reach / gap));
  }

  const Eigen::Isometry3d& pose() const { return pose_; }

 private:
  Eigen::Isometry3d pose_ = Eigen::Isometry3d::Identity();
};

}  // namespace voxhub
