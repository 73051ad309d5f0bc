#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"
#include "gpu/camera.h"
#include "proto/codecs/image.h"
#include "tools/simulator/scene.h"
#include "voxhub/robot.h"

namespace voxhub::sim {

// Returns the pose of a base that stands on the floor.
Eigen::Isometry3d OnFloor(double x, double y, double yaw);

// This is a wheeled robot that a program drives through a scene, one frame at a time, at 10 Hz. It
// streams what its camera sees, with odometry that drifts.
class Rover {
 public:
  static constexpr int64_t kFrameNs = 100'000'000;
  static constexpr double kRadiusM = 0.2;

  struct Images {
    Image<uint16_t> depth;
    std::vector<uint8_t> rgb;
  };

  // It sets the sensors, the pacing and `on_pose` of the options.
  static absl::StatusOr<std::unique_ptr<Rover>> Start(const client::Connection& connection,
                                                      client::RobotOptions options,
                                                      int image_width = 160);

  Images See(const Scene& scene, const Eigen::Isometry3d& world_T_base) const;
  // Returns the frame's stamp.
  absl::StatusOr<int64_t> Send(const Images& images, const Eigen::Isometry3d& world_T_base);
  // Sends what it sees from there, and waits for the pose.
  absl::StatusOr<client::FramePose> Step(const Scene& scene, const Eigen::Isometry3d& world_T_base);

  client::Robot& robot() { return *robot_; }
  static Eigen::Isometry3d base_T_camera();

 private:
  explicit Rover(int image_width);

  const gpu::Camera camera_;
  int64_t frame_count_ = 0;
  std::optional<Eigen::Isometry3d> world_T_base_;
  Eigen::Isometry3d odom_T_base_;
  absl::Mutex mutex_;
  client::FramePose pose_ ABSL_GUARDED_BY(mutex_);
  std::unique_ptr<client::Robot> robot_;
};

}  // namespace voxhub::sim
