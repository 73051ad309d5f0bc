#pragma once

#include <numbers>
#include "tests/server/camera_walk.h"
#include "tests/server/test_map.h"
#include "tools/simulator/corridors.h"

namespace voxhub {

// The map of a scene from noisy frames at known poses.
struct SceneMap : TestMap {
  void Look(const Eigen::Isometry3d& world_T_camera) {
    if (!robot) robot = NewRobot(walk.sensors());
    Frame frame = walk.Next(world_T_camera);
    frame.map_T_camera = map_T_world * world_T_camera;
    EXPECT_OK(robot->AddFrame(frame));
  }

  void Finish() { EXPECT_OK(std::exchange(robot, nullptr)->Finish()); }

  // Sees all that can be seen from there.
  void LookAround(double x = 0, double y = 0) {
    for (const double pitch : {-0.9, -0.3, 0.3, 0.9, 1.4}) {
      for (int i = 0; i < 16; ++i) {
        const double yaw = i * std::numbers::pi / 8;
        Look(Looking({x + 0.5 * std::sin(yaw), y - 0.5 * std::cos(yaw), 1.5}, yaw, pitch));
      }
    }
  }

  // Makes a submap for each 3 m.
  void DriveCorridor(double length_m) {
    walk.scene = sim::Corridor(length_m + 4);
    for (int i = 0; 0.5 * i < length_m; ++i) Look(Looking({0.5 * i, 0, 1.1}, 0, 0.2));
  }

  CameraWalk walk;
  Eigen::Isometry3d map_T_world = Eigen::Isometry3d::Identity();
  std::unique_ptr<LocalMapper> robot;
};

}  // namespace voxhub
