#pragma once

#include <Eigen/Geometry>
#include <optional>
#include <vector>

#include "server/geometry/se3.h"
#include "storage/records.h"

namespace voxhub {

// This is the estimated joint state of voxhub.v1.Posture. The vectors have an entry for each joint.
struct Posture {
  Eigen::VectorXd positions;
  Eigen::VectorXd sigmas;
  std::vector<std::optional<double>> measured;
  Eigen::Isometry3d link_T_camera;
  Eigen::VectorXd elastic_ratios;
  double clock_offset_s = 0;
  Eigen::VectorXd speeds;  // The encoders measure these, per second.
};

// The numbers are those of voxhub.v1.TrackingReason, which describes each.
enum class TrackingReason {
  kUnknown = 0,
  kAligned,
  kFirstFrame,
  kGiven,
  kMatchedFeatures,
  kMatchedShape,
  kColorOnly,
  kRecognised,
  kNoDepth,
  kRepeated,
  kNoOverlap,
  kContradicted,
  kPartialFit,
  kAmbiguous,
  kNotLocalized,
};

// The fields are those of voxhub.v1.Fit.
struct FitFigures {
  double overlap = 0;
  double inlier_ratio = 0;
  double residual_m = 0;
  int feature_count = 0;
  bool texture_differs = false;  // The reply lacks this one; see Degeneracy.
};

// This is the tracker's answer for a frame. voxhub.v1.FramePose describes the fields.
struct Estimate {
  Eigen::Isometry3d map_T_camera() const { return map_T_local * local_T_camera; }
  Eigen::Isometry3d map_T_base() const { return map_T_camera() * base_T_camera.inverse(); }
  bool IsConfirmedByCorners() const {
    // Chance does not place this many.
    constexpr int kMinCorners = 20;
    return state == TrackingState::kTracking && fit.feature_count >= kMinCorners;
  }
  // Takes the poses into another map frame.
  void MoveBy(const Eigen::Isometry3d& new_T_map) { map_T_local = new_T_map * map_T_local; }

  TrackingState state = TrackingState::kTracking;
  bool should_integrate = false;
  Eigen::Isometry3d map_T_local;
  Eigen::Isometry3d local_T_camera;
  Eigen::Isometry3d smooth_T_camera;
  Eigen::Isometry3d base_T_camera = Eigen::Isometry3d::Identity();
  Matrix6d covariance = Matrix6d::Zero();
  std::vector<Vector6d> degenerate_directions;
  TrackingReason reason = TrackingReason::kUnknown;
  FitFigures fit;

  // Measurement models report these.
  std::optional<Eigen::Isometry3d> odom_T_base;
  double odometry_clock_offset_s = 0;
  Eigen::Vector3d gyroscope_bias = Eigen::Vector3d::Zero();
  Eigen::Vector3d accelerometer_bias = Eigen::Vector3d::Zero();
  double imu_clock_offset_s = 0;
  std::optional<Posture> posture;
  bool on_floor = false;
  bool along_walls = false;

  // The pose graph needs these. An integrated frame adds the first to the map's error, along its
  // degenerate directions. The second belongs to `map_T_local`.
  Matrix6d unseen_covariance = Matrix6d::Zero();
  double tilt_sigma_rad = 0;
};

}  // namespace voxhub
