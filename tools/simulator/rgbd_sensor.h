// The flaws of a structured-light camera of the Kinect's class.
#pragma once

#include <Eigen/Geometry>
#include <cstdint>

#include "gpu/camera.h"
#include "proto/codecs/image.h"
#include "tools/simulator/ray_tracer.h"

namespace voxhub::sim {

inline constexpr double kDepthUnitsPerM = 5000;
inline constexpr double kExposureS = 0.016;

// Disparity is noisy in patches and comes in steps, edges fray, the projector casts shadows, and
// what is too near, too far or too steep gives no reading.
Image<uint16_t> SenseDepth(const Image<Sight>& sights, const gpu::Camera& camera, uint64_t seed);

// Blurred by the motion that the camera makes in half the exposure, scaled by `gain`, with noise.
Image<Rgb> SenseColor(const Image<Sight>& sights, const gpu::Camera& camera,
                      const Eigen::Isometry3d& later_T_camera, double gain, uint64_t seed);

}  // namespace voxhub::sim
