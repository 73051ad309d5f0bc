// These functions add the noise of a depth camera and of a colour camera.
#pragma once

#include <Eigen/Geometry>
#include <cstdint>

#include "gpu/camera.h"
#include "gpu/sensor_model.h"
#include "proto/codecs/image.h"
#include "tools/simulator/ray_tracer.h"

namespace voxhub::sim {

inline constexpr double kDepthUnitsPerM = 5000;
inline constexpr double kExposureS = 0.016;

// What is too near, too far or too steep gives no reading. With structured light, disparity is
// noisy in patches and comes in steps, edges fray, and the projector casts shadows. Active stereo
// has larger and deeper waves. Time of flight has white noise that grows as the light fades, and
// flying pixels at edges.
Image<uint16_t> SenseDepth(const Image<Sight>& sights, const gpu::Camera& camera, uint64_t seed,
                           gpu::CameraKind kind = gpu::CameraKind::kStructuredLight);

// Blurred by the motion that the camera makes in half the exposure, scaled by `gain`, with noise.
Image<Rgb> SenseColor(const Image<Sight>& sights, const gpu::Camera& camera,
                      const Eigen::Isometry3d& later_T_camera, double gain, uint64_t seed);

}  // namespace voxhub::sim
