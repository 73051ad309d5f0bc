// A robot that drives at a wall for a second and prints its poses. Run: minimal_robot HOST:PORT
#include <iostream>
#include <vector>

#include "voxhub/robot.h"

namespace vh = voxhub::client;

absl::Status Drive(const std::string& address) {
  const auto connection = vh::Connection::Open(address);
  if (!connection.ok()) return connection.status();

  vh::RobotOptions options{.map = "example", .name = "rover", .pacing = vh::Pacing::kReplay};
  options.sensors.camera = {
      .width = 320, .height = 240, .fx = 260, .fy = 260, .cx = 160, .cy = 120};
  options.sensors.base_T_camera = Eigen::Isometry3d(Eigen::Quaterniond(0.5, -0.5, 0.5, -0.5));
  options.on_pose = [](const vh::FramePose& pose) {
    std::cout << pose.frame_number << ": " << pose.map_T_camera.translation().transpose() << "\n";
  };
  const auto robot = vh::Robot::Start(*connection, options);
  if (!robot.ok()) return robot.status();

  for (int64_t i = 0; i < 30; ++i) {
    const int64_t stamp_ns = i * 33'333'333;
    const Eigen::Isometry3d odom_T_base(Eigen::Translation3d(0.01 * static_cast<double>(i), 0, 0));
    const std::vector<uint16_t> depth_mm(size_t{320} * 240, 2000 - 10 * i);  // From your camera.
    if (!(*robot)->SendOdometry({stamp_ns, odom_T_base}).ok()) break;        // Finish tells why.
    const auto sent = (*robot)->SendFrame({.stamp_ns = stamp_ns, .depth = depth_mm});
    if (!sent.ok()) return sent.status();
  }
  return (*robot)->Finish();
}

int main(int argc, char** argv) {
  const absl::Status status = Drive(argc > 1 ? argv[1] : "127.0.0.1:7447");
  if (!status.ok()) std::cerr << status.message() << "\n";
  return status.ok() ? 0 : 1;
}
