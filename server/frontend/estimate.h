// What the tracker is told of the world, and what it answers for a frame.
#pragma once

#include <Eigen/Geometry>
#include <optional>
#include <vector>

#include "server/geometry/se3.h"
#include "storage/records.h"

namespace voxhub {

// See voxhub.v1.Assumptions.
struct Assumptions {
  bool wheeled = false;
  bool manhattan = false;
  bool static_scene = false;
};

inline std::vector<Vector6d> AllDirections() {
  std::vector<Vector6d> directions(6);
  for (int i = 0; i < 6; ++i) directions[i] = Vector6d::Unit(i);
  return directions;
}

// See voxhub.v1.Posture. The vectors have an entry for each joint of the skeleton.
struct Posture {
  Eigen::VectorXd positions;
  Eigen::VectorXd sigmas;
  std::vector<std::optional<double>> measured;
  Eigen::Isometry3d link_T_camera;
  Eigen::VectorXd elastic_ratios;
  double clock_offset_s = 0;
  Eigen::VectorXd speeds;  // By the encoders, in a second.
};

// See voxhub.v1.FramePose, and State for the local frame.
struct Estimate {
  Eigen::Isometry3d map_T_camera() const { return map_T_local * local_T_camera; }
  Eigen::Isometry3d map_T_base() const { return map_T_camera() * base_T_camera.inverse(); }

  // Takes the poses into another map frame.
  void MoveBy(const Eigen::Isometry3d& new_T_map) {
    map_T_local = new_T_map * map_T_local;
    if (map_T_odom) map_T_odom = new_T_map * *map_T_odom;
  }

  TrackingState state = TrackingState::kTracking;
  bool should_integrate = false;  // Enough to be fused.
  Eigen::Isometry3d map_T_local;
  Eigen::Isometry3d local_T_camera;
  Eigen::Isometry3d smooth_T_camera;
  std::optional<Eigen::Isometry3d> map_T_odom;
  Matrix6d covariance;
  std::vector<Vector6d> degenerate_directions;
  Eigen::Vector3d gyroscope_bias;
  double odometry_clock_offset_s = 0;
  Eigen::Isometry3d base_T_camera =
      Eigen::Isometry3d::Identity();  // The identity if there is no base.
  std::optional<Posture> posture;

  // For the graph.
  // What a trusted frame adds to the error of the model, along the directions that it left free.
  Matrix6d unseen_covariance = Matrix6d::Zero();
  double tilt_sigma_rad = 0;  // Of `map_T_local`.
  bool on_floor = false;
  bool along_walls = false;
};

}  // namespace voxhub
