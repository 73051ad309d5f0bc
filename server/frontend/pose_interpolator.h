#pragma once

#include <utility>
#include <vector>

#include "server/geometry/se3.h"
#include "storage/records.h"

namespace voxhub {

// A frame that was not tracked has a pose that was carried on from those before it. Once the next
// is tracked, one between the two is better.
class PoseInterpolator {
 public:
  // Returns the poses to store: those of a short gap that this one ends, and then itself.
  std::vector<PoseRecord> Add(const PoseRecord& pose) {
    // Over this long, motion is all but steady.
    constexpr int64_t kMaxGapNs = 150'000'000;
    if (!run_.empty() &&
        (run_[0].submap != pose.submap || pose.stamp_ns - run_[0].stamp_ns > kMaxGapNs))
      run_.clear();
    if (pose.state != TrackingState::kTracking) {
      if (!run_.empty()) run_.push_back(pose);
      return {pose};
    }
    std::vector<PoseRecord> poses = std::exchange(run_, {pose});
    if (poses.empty()) return {pose};
    const PoseRecord before = poses.front();
    poses.erase(poses.begin());
    for (PoseRecord& between : poses) {
      const double share = ToSeconds(between.stamp_ns - before.stamp_ns) /
                           ToSeconds(pose.stamp_ns - before.stamp_ns);
      between.submap_T_camera = Interpolate(before.submap_T_camera, pose.submap_T_camera, share);
    }
    poses.push_back(pose);
    return poses;
  }

 private:
  std::vector<PoseRecord> run_;  // A tracked frame, and those after it that were not.
};

}  // namespace voxhub
