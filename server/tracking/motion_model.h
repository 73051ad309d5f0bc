#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <optional>

#include "absl/status/status.h"
#include "absl/synchronization/mutex.h"
#include "server/tracking/pose_history.h"
#include "server/tracking/pose_math.h"

namespace voxhub {

// How the camera is expected to have moved since the last frame.
struct Prediction {
  Eigen::Isometry3d last_T_camera = Eigen::Isometry3d::Identity();
  Vector6d sigma = Vector6d::Ones();
  bool from_odometry = false;
  // Where the odometry alone puts the camera.
  std::optional<Eigen::Isometry3d> odom_T_camera;
};

// Predicts by odometry where it covers both frames, and otherwise by the last velocity.
class MotionModel {
 public:
  explicit MotionModel(std::optional<Eigen::Isometry3d> base_T_camera);

  // May be called from another thread than the rest.
  absl::Status AddOdometry(int64_t stamp_ns, const Eigen::Isometry3d& odom_T_base);

  Prediction Predict(int64_t stamp_ns) const;

  // Makes this the last frame. `last_T_camera` is its measured motion, if there is one.
  void Advance(int64_t stamp_ns, const std::optional<Eigen::Isometry3d>& last_T_camera);

 private:
  std::optional<Eigen::Isometry3d> OdometryAt(int64_t stamp_ns) const;

  const std::optional<Eigen::Isometry3d> base_T_camera_;
  std::optional<int64_t> last_stamp_ns_;
  Vector6d velocity_ = Vector6d::Zero();  // A motion per second.

  mutable absl::Mutex mutex_;
  PoseHistory odom_T_base_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace voxhub
