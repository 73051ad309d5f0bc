#include "tools/simulator/rover.h"

#include <utility>

#include "proto/status/macros.h"
#include "tools/simulator/camera_poses.h"
#include "tools/simulator/rgbd_sensor.h"

namespace voxhub::sim {

Eigen::Isometry3d OnFloor(double x, double y, double yaw) {
  return Eigen::Translation3d(x, y, 0) * Eigen::AngleAxisd(yaw, Eigen::Vector3d::UnitZ());
}

// It sees 87 degrees across, as the depth cameras of most robots do.
Rover::Rover(int image_width)
    : camera_{image_width,          image_width * 3 / 4,       0.527f * image_width,
              0.527f * image_width, 0.5f * image_width - 0.5f, 0.375f * image_width - 0.5f} {}

Eigen::Isometry3d Rover::base_T_camera() { return Look({0, 0, 0.7}, 0, 0.2); }

absl::StatusOr<std::unique_ptr<Rover>> Rover::Start(const client::Connection& connection,
                                                    client::RobotOptions options, int image_width) {
  std::unique_ptr<Rover> rover(new Rover(image_width));
  const gpu::Camera& camera = rover->camera_;
  options.sensors = {{camera.width, camera.height, camera.fx, camera.fy, camera.cx, camera.cy},
                     kDepthUnitsPerM,
                     base_T_camera()};
  options.pacing = client::Pacing::kReplay;
  options.on_pose = [self = rover.get()](const client::FramePose& pose) {
    const absl::MutexLock lock(&self->mutex_);
    self->pose_ = pose;
  };
  ASSIGN_OR_RETURN(rover->robot_, client::Robot::Start(connection, std::move(options)));
  return rover;
}

Rover::Images Rover::See(const Scene& scene, const Eigen::Isometry3d& world_T_base) const {
  const Image<Sight> sights = Trace(scene, camera_, world_T_base * base_T_camera());
  return {SenseDepth(sights, camera_, frame_count_),
          PackRgb(SenseColor(sights, camera_, Eigen::Isometry3d::Identity(), 1, frame_count_))};
}

absl::StatusOr<int64_t> Rover::Send(const Images& images, const Eigen::Isometry3d& world_T_base) {
  constexpr double kWheelScale = 1.01;
  constexpr double kDriftRadPerM = 0.01;
  if (world_T_base_) {
    Eigen::Isometry3d step = world_T_base_->inverse() * world_T_base;
    step.translation() *= kWheelScale;
    odom_T_base_ = odom_T_base_ * step * OnFloor(0, 0, kDriftRadPerM * step.translation().norm());
  } else {
    odom_T_base_ = world_T_base;
  }
  world_T_base_ = world_T_base;
  const int64_t stamp_ns = ++frame_count_ * kFrameNs;
  RETURN_IF_ERROR(robot_->SendOdometry({stamp_ns, odom_T_base_}));
  RETURN_IF_ERROR(
      robot_->SendFrame({.stamp_ns = stamp_ns, .depth = images.depth.pixels, .rgb = images.rgb})
          .status());
  return stamp_ns;
}

absl::StatusOr<client::FramePose> Rover::Step(const Scene& scene,
                                              const Eigen::Isometry3d& world_T_base) {
  ASSIGN_OR_RETURN(const int64_t stamp_ns, Send(See(scene, world_T_base), world_T_base));
  const auto is_answered = [this, stamp_ns]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) {
    return pose_.stamp_ns == stamp_ns;
  };
  const absl::MutexLock lock(&mutex_);
  if (mutex_.AwaitWithTimeout(absl::Condition(&is_answered), absl::Minutes(1))) return pose_;
  return absl::DeadlineExceededError("the rover's frame got no pose");
}

}  // namespace voxhub::sim
