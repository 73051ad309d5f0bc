#pragma once

#include <Eigen/Core>
#include <vector>

#include "gpu/camera.h"
#include "gpu/sensor_model.h"
#include "proto/codecs/image.h"

namespace voxhub {

// An image has about this many patches.
inline constexpr int kPatchCount = 108;

// The unit normals of those square patches of a depth image that are flat within its noise.
std::vector<Eigen::Vector3d> FlatPatchNormals(const Image<float>& depth_m,
                                              const gpu::Camera& camera,
                                              const gpu::DepthNoise& noise);

}  // namespace voxhub
