#pragma once

#include <optional>

#include "server/frontend/estimate.h"

namespace voxhub {

// This picks the frames whose sketches are stored. A robot that stands still stores none, so the
// map grows with the way that it drives and not with the time.
class SketchSelector {
 public:
  bool Accepts(const Estimate& estimate) {
    constexpr double kMinStepM = 0.004;
    // After so many frames in a row, no pose is left to start from.
    constexpr int kMaxLostFrames = 60;
    const bool is_lost = estimate.state == TrackingState::kLost;
    lost_frames_ = is_lost ? lost_frames_ + 1 : 0;
    if (is_lost) return lost_frames_ <= kMaxLostFrames;
    if (last_ && PoseDistanceM(*last_, estimate.local_T_camera) < kMinStepM) return false;
    last_ = estimate.local_T_camera;
    return true;
  }

 private:
  std::optional<Eigen::Isometry3d> last_;
  int lost_frames_ = 0;
};

}  // namespace voxhub
