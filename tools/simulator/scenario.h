#pragma once

#include <Eigen/Geometry>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "tools/simulator/scene.h"

namespace voxhub::sim {

// A scene, and a way through it.
struct Scenario {
  Scene scene;
  double duration_s = 0;
  // By time in seconds.
  std::function<Eigen::Isometry3d(double)> world_T_camera;
  // Set for a robot, which has odometry.
  std::optional<Eigen::Isometry3d> base_T_camera;
};

// One line for each: its name, and what it is.
std::string DescribeScenarios();

absl::StatusOr<Scenario> MakeScenario(const std::string& name);

}  // namespace voxhub::sim
