// Frames of an analytic scene, with no flaw of any sensor.
#pragma once

#include <Eigen/Geometry>

#include "gpu/camera.h"
#include "server/sensors/frame.h"
#include "tools/simulator/ray_tracer.h"

namespace voxhub {

// Neither side is a multiple of a vector's width, or even.
inline constexpr gpu::Camera kOddCamera{243, 181, 200, 205, 120.3f, 91.1f};

// In a z-up world. Yaw 0 looks along x, and a positive pitch looks down.
inline Eigen::Isometry3d Looking(const Eigen::Vector3d& from, double yaw, double pitch = 0) {
  return Eigen::Translation3d(from) * Eigen::AngleAxisd(yaw, Eigen::Vector3d::UnitZ()) *
         Eigen::AngleAxisd(pitch, Eigen::Vector3d::UnitY()) *
         Eigen::Quaterniond(0.5, -0.5, 0.5, -0.5);
}

inline FrameImages ExactFrame(const sim::Scene& scene, const Eigen::Isometry3d& world_T_camera,
                              const gpu::Camera& camera = kOddCamera) {
  const Image<sim::Sight> sights = sim::Trace(scene, camera, world_T_camera);
  FrameImages images{{camera.width, camera.height}, {camera.width, camera.height}};
  for (size_t i = 0; i < sights.pixels.size(); ++i) {
    const Eigen::Matrix<uint8_t, 3, 1> rgb = (255 * sights.pixels[i].color).cast<uint8_t>();
    images.depth_m.pixels[i] = sights.pixels[i].depth_m;
    images.color.pixels[i] = {rgb[0], rgb[1], rgb[2]};
  }
  return images;
}

}  // namespace voxhub
