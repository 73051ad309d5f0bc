#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <map>
#include <optional>
#include "absl/synchronization/mutex.h"
#include "voxhub/robot.h"

namespace voxhub::client {

// This is what a robot last knew of its odometry's place in the map.
struct OdometryFix {
  Eigen::Isometry3d map_T_odom;
  Eigen::Isometry3d odom_T_base;
  uint32_t component = 0;
};

// Carries the server's last pose on by the robot's own odometry. Any thread may call it.
class DeadReckoner {
 public:
  explicit DeadReckoner(const Sensors& sensors) : base_T_camera_(sensors.base_T_camera) {}

  void Add(const OdometrySample& sample);
  void Anchor(const FramePose& pose);

  // Nothing unless there is odometry for this time and for the anchor's. The pose has no number.
  std::optional<FramePose> PoseAt(int64_t stamp_ns) const;

  std::optional<OdometryFix> Fix() const;
  // Goes on from the fix of an earlier run. This comes before any sample.
  void Restore(const OdometryFix& fix);

 private:
  void SetAnchor(const FramePose& pose) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void AnchorAtRestored(const OdometrySample& first) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // In a frame that resets of the odometry do not move.
  std::optional<Eigen::Isometry3d> BaseAt(int64_t stamp_ns) const
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const std::optional<Eigen::Isometry3d> base_T_camera_;
  mutable absl::Mutex mutex_;
  std::map<int64_t, Eigen::Isometry3d> track_T_base_ ABSL_GUARDED_BY(mutex_);
  Eigen::Isometry3d track_T_odom_ ABSL_GUARDED_BY(mutex_) = Eigen::Isometry3d::Identity();
  int64_t reset_ns_ ABSL_GUARDED_BY(mutex_) = INT64_MIN;
  FramePose anchor_ ABSL_GUARDED_BY(mutex_);
  std::optional<Eigen::Isometry3d> track_T_anchor_ ABSL_GUARDED_BY(mutex_);
  // Both are of the last anchor that was not lost.
  std::optional<Eigen::Isometry3d> map_T_track_ ABSL_GUARDED_BY(mutex_);
  uint32_t component_ ABSL_GUARDED_BY(mutex_) = 0;
  std::optional<OdometryFix> restored_ ABSL_GUARDED_BY(mutex_);  // The first sample takes it.
};

}  // namespace voxhub::client
