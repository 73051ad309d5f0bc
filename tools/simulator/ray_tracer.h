#pragma once

#include <Eigen/Geometry>
#include <span>

#include "gpu/camera.h"
#include "gpu/lens.h"
#include "proto/codecs/image.h"
#include "tools/simulator/scene.h"

namespace voxhub::sim {

// What one pixel sees, with no flaw of any sensor.
struct Sight {
  float depth_m = 0;  // 0 for nothing.
  float facing = 0;   // The cosine between the ray and the surface's normal.
  Eigen::Vector3f color = Eigen::Vector3f::Zero();  // From 0 to 1.
};

// Of a pixel, in the world's axes. It is one metre deep.
Eigen::Vector3d RayOf(const gpu::Camera& camera, const gpu::Lens& lens,
                      const Eigen::Isometry3d& world_T_camera, int x, int y);

Image<Sight> Trace(const Scene& scene, const gpu::Camera& camera,
                   const Eigen::Isometry3d& world_T_camera, const gpu::Lens& lens = {});
// This is for a rolling shutter, and takes a pose for each row.
Image<Sight> Trace(const Scene& scene, const gpu::Camera& camera,
                   std::span<const Eigen::Isometry3d> world_T_rows, const gpu::Lens& lens);

}  // namespace voxhub::sim
