#pragma once

#include <Eigen/Geometry>
#include "gpu/camera.h"

namespace voxhub {

// A box around all that a camera sees up to a depth.
inline Eigen::AlignedBox3d FrustumBounds(const gpu::Camera& camera,
                                         const Eigen::Isometry3d& frame_T_camera, double depth_m) {
  Eigen::AlignedBox3d bounds(frame_T_camera.translation());
  for (const int u : {-1, camera.width}) {
    for (const int v : {-1, camera.height}) {
      const gpu::Float3 ray = camera.Ray(static_cast<float>(u), static_cast<float>(v));
      bounds.extend(frame_T_camera * (depth_m * Eigen::Vector3d(ray.x, ray.y, ray.z)));
    }
  }
  return bounds;
}

}  // namespace voxhub
