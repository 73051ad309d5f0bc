#pragma once

#include <Eigen/Geometry>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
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
  // Set for a robot, which has odometry.
  std::optional<Eigen::Isometry3d> base_T_camera;
  bool has_imu = false;
  double odometry_scale = 1.01;
  Mishaps mishaps;
  double odometry_drift_rad_per_m = 0.01;
  // Or else the odometry starts in the world's frame.
  bool start_is_unknown = false;
  double focal_px = 525;                           // At a width of 640.
  std::function<void(Scene&, double)> add_movers;  // By time in seconds. May be empty.
};

// One line for each: its name, and what it is.
std::string DescribeScenarios();

absl::StatusOr<Scenario> MakeScenario(const std::string& name);

}  // namespace voxhub::sim
