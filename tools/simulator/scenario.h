#pragma once

#include <Eigen/Geometry>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "tools/simulator/arm.h"
#include "tools/simulator/scene.h"

namespace voxhub::sim {

// In seconds. Empty by default.
struct Span {
  bool Holds(double time_s) const { return time_s >= from_s && time_s < to_s; }

  double from_s = 0;
  double to_s = 0;
};

// What goes wrong on the way.
struct Mishaps {
  Span darkness;
  Span no_depth;
  Span slip;  // The wheels report twice the way, and a turn.
  std::optional<double> odometry_reset_s;
  double imu_delay_s = 0;  // The IMU stamps each sample this much too late.
};

struct ArmOptions {
  std::shared_ptr<const Arm> arm;
  std::optional<double> most_error_rad;  // Of any encoder. By default the scenario's.
  uint64_t seed = 1;
};

// A robot with joints.
struct ArmedRobot {
  std::shared_ptr<const Arm> arm;
  JointPath joints;
  JointPath errors;  // What its encoders lack.
  Eigen::Isometry3d link_T_camera;
  Eigen::Isometry3d given_link_T_camera;
  std::optional<Eigen::Isometry3d> base_T_camera;  // In place of both, if it is not on the arm.
  std::vector<client::ElasticPair> elastic;
  std::function<Eigen::Isometry3d(double)> world_T_base;  // Empty if that is fixed.
};

// A scene, and a way through it.
struct Scenario {
  // With its movers.
  Scene SceneAt(double time_s) const {
    Scene all = scene;
    if (add_movers) add_movers(all, time_s);
    return all;
  }

  Scene scene;
  double duration_s = 0;
  // By time in seconds.
  std::function<Eigen::Isometry3d(double)> world_T_camera;
  // Set for a rigid robot, which has odometry.
  std::optional<Eigen::Isometry3d> base_T_camera;
  bool has_imu = false;
  double odometry_scale = 1.01;
  Mishaps mishaps;
  double odometry_drift_rad_per_m = 0.01;
  // Or else the odometry starts in the world's frame.
  bool start_is_unknown = false;
  double focal_px = 525;                           // At a width of 640.
  std::function<void(Scene&, double)> add_movers;  // By time in seconds. May be empty.
  std::optional<ArmedRobot> robot;
  bool has_color = true;
};

// One line for each: its name, and what it is.
std::string DescribeScenarios();

// One with an arm has the simulator's own, unless `options` has another. Only `office` has
// more than one day.
absl::StatusOr<Scenario> MakeScenario(const std::string& name, ArmOptions options = {},
                                      int day = 1);

}  // namespace voxhub::sim
