// Dense alignment of a frame with a view of the model. An element is one pixel of the model: its
// normal and gradient then come from consecutive addresses, and only the frame is gathered.
#pragma once

#include <algorithm>

#include "gpu/image_launches.h"
#include "gpu/kernels/access.h"
#include "gpu/kernels/prepare.h"

namespace voxhub::gpu {

// A pixel is at an edge if inverse depth bends across it by more than this share of itself, plus
// what a change of this much in slope gives.
inline constexpr float kMaxBend = 0.01f;
inline constexpr float kMaxSlopeChange = 2;
// The scale of the Cauchy loss: a residual of this many sigmas has half its weight.
inline constexpr float kCauchySigmas = 2;
inline constexpr float kInlierSigmas = 3;

VOXHUB_KERNEL void RunElement(const DifferentiateSurface& k, int index) {
  const SurfaceRef& s = k.surface;
  const int x = index % s.depth.width;
  const int y = index / s.depth.width;
  const auto cross_is_full = [x, y](const ImageRef<float>& image) {
    return image(x, y) > 0 && image(x - 1, y) > 0 && image(x + 1, y) > 0 && image(x, y - 1) > 0 &&
           image(x, y + 1) > 0;
  };
  Float3 normal;
  bool smooth = false;
  if (cross_is_full(s.depth)) {
    const float w = 1 / s.depth(x, y);
    const float left = 1 / s.depth(x - 1, y);
    const float right = 1 / s.depth(x + 1, y);
    const float up = 1 / s.depth(x, y - 1);
    const float down = 1 / s.depth(x, y + 1);
    const float bend = std::max(fabsf(left + right - 2 * w), fabsf(up + down - 2 * w));
    smooth = bend < w * (kMaxBend + kMaxSlopeChange / s.camera.fx);
    const Float3 plane = PlaneThrough(s.camera, x, y, w, (right - left) / 2, (down - up) / 2);
    if (smooth) normal = plane * (-1 / Norm(plane));
  }
  s.normal_x(x, y) = normal.x;
  s.normal_y(x, y) = normal.y;
  s.normal_z(x, y) = normal.z;
  const bool shaded = smooth && cross_is_full(s.intensity);
  s.gradient_u(x, y) = shaded ? (s.intensity(x + 1, y) - s.intensity(x - 1, y)) / 2 : 0;
  s.gradient_v(x, y) = shaded ? (s.intensity(x, y + 1) - s.intensity(x, y - 1)) / 2 : 0;
}

// Adds a residual that changes by direction.(t + w x point) under a small motion (t, w).
VOXHUB_KERNEL void AddResidual(float residual, float sigma, Float3 direction, Float3 point,
                               AlignmentSums& sums) {
  const float weight =
      1 / (sigma * sigma + residual * residual * (1 / (kCauchySigmas * kCauchySigmas)));
  const Float3 moment = Cross(point, direction);
  const float jacobian[] = {direction.x, direction.y, direction.z, moment.x, moment.y, moment.z};
  for (int row = 0, entry = AlignmentSums::kHessian; row < 6; ++row) {
    const float weighted = weight * jacobian[row];
    for (int column = 0; column <= row; ++column)
      sums.values[entry++] += weighted * jacobian[column];
    sums.values[AlignmentSums::kGradient + row] += weighted * residual;
  }
  sums.values[AlignmentSums::kCost] += weight * residual * residual;
}

// Bilinear; 0 unless all four pixels have colour.
VOXHUB_KERNEL float IntensityAt(const ImageRef<float>& image, float u, float v) {
  const int x = static_cast<int>(u);
  const int y = static_cast<int>(v);
  const float a = image(x, y);
  const float b = image(x + 1, y);
  const float c = image(x, y + 1);
  const float d = image(x + 1, y + 1);
  if (std::min(std::min(a, b), std::min(c, d)) <= 0) return 0;
  const float top = a + (b - a) * (u - x);
  return top + (c + (d - c) * (u - x) - top) * (v - y);
}

// Adds one pixel's point-to-plane residual and its photometric one. All is in the frame's camera.
VOXHUB_KERNEL void AddElement(const AlignPixels& k, int index, AlignmentSums& sums) {
  const SurfaceRef& model = k.model;
  const Camera& camera = model.camera;
  const int x = index % camera.width;
  const int y = index / camera.width;
  const Float3 normal =
      k.frame_T_model.Linear({model.normal_x(x, y), model.normal_y(x, y), model.normal_z(x, y)});
  const Float3 expected = k.frame_T_model * (camera.Ray(x, y) * model.depth(x, y));
  if (Dot(normal, expected) >= 0 || expected.z <= kMinDepthM) return;  // None, or facing away.

  const float u = camera.fx * expected.x / expected.z + camera.cx;
  const float v = camera.fy * expected.y / expected.z + camera.cy;
  if (!(u >= 0 && v >= 0 && u < camera.width - 1 && v < camera.height - 1)) return;
  const int column = static_cast<int>(u + 0.5f);
  const int row = static_cast<int>(v + 0.5f);
  const float z = k.depth(column, row);
  if (z <= 0) return;
  sums.values[AlignmentSums::kOverlap] += 1;

  const float sigma = k.noise.SigmaM(z) + k.slack_m;
  if (fabsf(z - expected.z) >= k.max_gap_m + kInlierSigmas * sigma) return;
  const Float3 measured = camera.Ray(column, row) * z;
  const float distance = Dot(normal, measured - expected);
  AddResidual(distance, sigma, normal, measured, sums);
  if (fabsf(distance) < kInlierSigmas * sigma) sums.values[AlignmentSums::kInliers] += 1;

  // The model's gradient stands in for the frame's: it is as good near the solution, and has no
  // sensor noise to pose as texture.
  const float seen = IntensityAt(k.intensity, u, v);
  const float predicted = model.intensity(x, y);
  if (seen <= 0 || predicted <= 0) return;
  const float along_x = model.gradient_u(x, y) * camera.fx / expected.z;
  const float along_y = model.gradient_v(x, y) * camera.fy / expected.z;
  const float along_z = -(along_x * expected.x + along_y * expected.y) / expected.z;
  AddResidual(predicted - k.gain * seen, k.intensity_sigma, {along_x, along_y, along_z}, expected,
              sums);
  sums.values[AlignmentSums::kModelLight] += predicted;
  sums.values[AlignmentSums::kFrameLight] += seen;
}

}  // namespace voxhub::gpu
