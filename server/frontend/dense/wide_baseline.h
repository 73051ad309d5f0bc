// Pairs the points of two frames by their colour, which works across motions that are too large
// for pairing by projection (Peasley, "Large Scale 3D Mapping of Indoor Environments Using a
// Handheld RGBD Camera", 4.3 and 4.4).
#pragma once

#include <Eigen/Geometry>
#include <optional>

#include "gpu/camera.h"
#include "server/geometry/se3.h"
#include "server/sensors/frame_images.h"

namespace voxhub {

struct WideBaselineMatch {
  Eigen::Isometry3d then_T_now;
  Matrix6d information;  // This is in the camera's tangent space.
};

// The pairs are aligned point to plane with the weight `normal_spread` (see Degeneracy), and point
// to point with the rest, since on a plane only that can tell a slide.
std::optional<WideBaselineMatch> MatchWideBaseline(const FrameImages& then, const FrameImages& now,
                                                   const gpu::Camera& camera, double normal_spread);

}  // namespace voxhub
