#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <map>
#include <optional>
#include "absl/synchronization/mutex.h"
#include "voxhub/robot.h"

namespace voxhub::client {

// Carries the server's last pose on by the robot's own odometry. Any thread may call it.
class DeadReckoner {
 public:
  explicit DeadReckoner(const Sensors& sensors) : base_T_camera_(sensors.base_T_camera) {}

  void Add(const OdometrySample& sample);
  void Anchor(const FramePose& pose);

  // Nothing unless there is odometry for this time and for the anchor's. The pose has no number.
  std::optional<FramePose> PoseAt(int64_t stamp_ns) const;

 private:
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
};

}  // namespace voxhub::client
