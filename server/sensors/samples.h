// Readings of the sensors that run at their own rates; see voxhub.v1.Samples.
#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <map>
#include <optional>
#include <utility>
#include <variant>
#include <vector>

#include "server/geometry/se3.h"

namespace voxhub {

struct OdometrySample {
  int64_t stamp_ns = 0;
  Eigen::Isometry3d odom_T_base = Eigen::Isometry3d::Identity();
  std::optional<Matrix6d> motion_covariance;  // Since the sample before.
  bool reset = false;
};

struct ImuSample {
  int64_t stamp_ns = 0;
  Eigen::Vector3d angular_velocity = Eigen::Vector3d::Zero();
  Eigen::Vector3d specific_force = Eigen::Vector3d::Zero();
};

struct JointSample {
  int64_t stamp_ns = 0;
  std::vector<std::pair<int, double>>
      positions;  // These are by their indices in the kinematic tree.
};

// The calibrator has found this hand-eye calibration, and these encoder biases of some joints.
struct ArmCalibration {
  Eigen::Isometry3d link_T_camera;
  std::map<int, double> biases;
};

using Sample = std::variant<OdometrySample, ImuSample, JointSample, ArmCalibration>;

}  // namespace voxhub
