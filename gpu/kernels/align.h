// Dense alignment of a frame with a view of the model. An element is one pixel of the model: its
// normal and gradient then come from consecutive addresses, and only the frame is gathered.
#pragma once

#include <algorithm>

#include "gpu/image_launches.h"
#include "gpu/kernels/access.h"
#include "gpu/kernels/prepare.h"

namespace voxhub::gpu {

// A pixel is at an edge if the second difference of inverse depth is more than this share of it,
// plus what a change of this much in slope gives.
inline constexpr float kMaxBend = 0.01f;
inline constexpr float kMaxSlopeChange = 2;
// The scale of the Cauchy loss: a residual of this many sigmas has half its weight.
inline constexpr float kCauchySigmas = 2;
inline constexpr float kInlierSigmas = 3;
// Pixels whose normals are over 60 degrees apart are not of one surface (Scona, 2.2.3).
inline constexpr float kMinNormalCosine = 0.5f;
// A packed normal has this many units for 1, on top of one more than that for 0.
inline constexpr float kNormalUnits = 127;

// Whether a pixel and its four neighbours all have a value.
VOXHUB_KERNEL bool CrossIsFull(const ImageRef<float>& image, int x, int y) {
  return image(x, y) > 0 && image(x - 1, y) > 0 && image(x + 1, y) > 0 && image(x, y - 1) > 0 &&
         image(x, y + 1) > 0;
}

// A unit vector towards the camera, or 0 at an edge.
VOXHUB_KERNEL Float3 NormalAt(const ImageRef<float>& depth, const Camera& camera, int x, int y) {
  if (!CrossIsFull(depth, x, y)) return {};
  const float w = 1 / depth(x, y);
  const float left = 1 / depth(x - 1, y);
  const float right = 1 / depth(x + 1, y);
  const float up = 1 / depth(x, y - 1);
  const float down = 1 / depth(x, y + 1);
  const float bend = std::max(fabsf(left + right - 2 * w), fabsf(up + down - 2 * w));
  if (bend >= w * (kMaxBend + kMaxSlopeChange / camera.fx)) return {};
  const Float3 plane = PlaneThrough(camera, x, y, w, (right - left) / 2, (down - up) / 2);
  return plane * (-1 / Norm(plane));
}

VOXHUB_KERNEL void RunWorkItem(const PackNormals& k, int index) {
  const int x = index % k.out.width;
  const int y = index / k.out.width;
  const Float3 normal = NormalAt(k.depth, k.camera, x, y);
  const Int3 n = Truncate(normal * kNormalUnits + Float3{1, 1, 1} * (kNormalUnits + 1.5f));
  k.out(x, y) = Dot(normal, normal) > 0 ? n.x | n.y << 8 | n.z << 16 : 0;
}

VOXHUB_KERNEL bool NormalsAgree(Float3 normal, uint32_t packed) {
  const Float3 other = UnpackRgb(packed) - Float3{1, 1, 1} * (kNormalUnits + 1);
  return packed == 0 || Dot(normal, other) > kMinNormalCosine * kNormalUnits;
}

VOXHUB_KERNEL void RunWorkItem(const DifferentiateSurface& k, int index) {
  const SurfaceRef& s = k.surface;
  const int x = index % s.depth.width;
  const int y = index / s.depth.width;
  const Float3 normal = NormalAt(s.depth, s.camera, x, y);
  s.normal_x(x, y) = normal.x;
  s.normal_y(x, y) = normal.y;
  s.normal_z(x, y) = normal.z;
  const bool shaded = Dot(normal, normal) > 0 && CrossIsFull(s.intensity, x, y);
  s.gradient_u(x, y) = shaded ? (s.intensity(x + 1, y) - s.intensity(x - 1, y)) / 2 : 0;
  s.gradient_v(x, y) = shaded ? (s.intensity(x, y + 1) - s.intensity(x, y - 1)) / 2 : 0;
}

// Adds a residual that changes by direction.(t + w x point) under a tangent vector (t, w).
VOXHUB_KERNEL void AddResidual(float residual, float sigma, float share, Float3 direction,
                               Float3 point, float* sums) {
  const float weight =
      share / (sigma * sigma + residual * residual * (1 / (kCauchySigmas * kCauchySigmas)));
  const Float3 moment = Cross(point, direction);
  const float jacobian[] = {direction.x, direction.y, direction.z, moment.x, moment.y, moment.z};
  for (int row = 0, entry = AlignmentSums::kHessian; row < 6; ++row) {
    const float weighted = weight * jacobian[row];
    for (int column = 0; column <= row; ++column) sums[entry++] += weighted * jacobian[column];
    sums[AlignmentSums::kGradient + row] += weighted * residual;
  }
  sums[AlignmentSums::kCost] += weight * residual * residual;
}

// The derivative of an image's intensity by the point that it is read at.
VOXHUB_KERNEL Float3 PhotometricDirection(const Camera& camera, Float3 point, float gradient_u,
                                          float gradient_v) {
  const float inverse_z = 1 / point.z;
  const float along_x = gradient_u * camera.fx * inverse_z;
  const float along_y = gradient_v * camera.fy * inverse_z;
  return {along_x, along_y, -(along_x * point.x + along_y * point.y) * inverse_z};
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

// A pixel of the model in the frame's camera, and the reading that it falls on.
struct Pairing {
  Float3 expected;
  Float3 normal;
  float u = 0;
  float v = 0;
  int column = 0;
  int row = 0;
  float z = 0;
  float sigma = 0;
  float static_probability = 0;
  bool close = false;  // Enough to be one surface.
};

// Returns whether there is such a reading.
VOXHUB_KERNEL bool FindPartner(const AlignPixels& k, int x, int y, Pairing& p) {
  const SurfaceRef& model = k.model;
  const Camera& camera = model.camera;
  p.normal =
      k.frame_T_model.Linear({model.normal_x(x, y), model.normal_y(x, y), model.normal_z(x, y)});
  p.expected = k.frame_T_model * (camera.Ray(x, y) * model.depth(x, y));
  if (Dot(p.normal, p.expected) >= 0 || p.expected.z <= kMinDepthM)
    return false;  // None, or facing away.

  p.u = camera.fx * p.expected.x / p.expected.z + camera.cx;
  p.v = camera.fy * p.expected.y / p.expected.z + camera.cy;
  if (!(p.u >= 0 && p.v >= 0 && p.u < camera.width - 1 && p.v < camera.height - 1)) return false;
  p.column = static_cast<int>(p.u + 0.5f);
  p.row = static_cast<int>(p.v + 0.5f);
  p.z = k.depth(p.column, p.row);
  p.static_probability = StaticProbabilityAt(k.static_probability, p.column, p.row);
  p.sigma = k.noise.SigmaM(p.z) + k.slack_m;
  p.close = fabsf(p.z - p.expected.z) < k.max_gap_m + kInlierSigmas * p.sigma &&
            NormalsAgree(p.normal, k.normals(static_cast<int>(p.column * k.normals_per_pixel),
                                             static_cast<int>(p.row * k.normals_per_pixel)));
  return p.z > 0;
}

// Adds one pixel's point-to-plane residual and its photometric one.
VOXHUB_KERNEL void AddWorkItem(const AlignPixels& k, int index, AlignmentSums& sums) {
  const SurfaceRef& model = k.model;
  const int x = index % model.camera.width;
  const int y = index / model.camera.width;
  Pairing pair;
  if (!FindPartner(k, x, y, pair)) return;
  sums.values[AlignmentSums::kOverlap] += pair.static_probability;
  if (!pair.close) return;
  const Float3 measured = model.camera.Ray(pair.column, pair.row) * pair.z;
  const float distance = Dot(pair.normal, measured - pair.expected);
  AddResidual(distance, pair.sigma, pair.static_probability, pair.normal, measured,
              sums.values + AlignmentSums::kGeometry);
  if (fabsf(distance) < kInlierSigmas * pair.sigma)
    sums.values[AlignmentSums::kInliers] += pair.static_probability;

  // The model's gradient stands in for the frame's: it is as good near the solution, and has less
  // noise.
  const float seen = IntensityAt(k.intensity, pair.u, pair.v);
  const float predicted = model.intensity(x, y);
  if (seen <= 0 || predicted <= 0) return;
  AddResidual(predicted - k.gain * seen, k.intensity_sigma, pair.static_probability,
              PhotometricDirection(model.camera, pair.expected, model.gradient_u(x, y),
                                   model.gradient_v(x, y)),
              pair.expected, sums.values + AlignmentSums::kColor);
  sums.values[AlignmentSums::kModelLight] += pair.static_probability * predicted;
  sums.values[AlignmentSums::kFrameLight] += pair.static_probability * seen;
}

}  // namespace voxhub::gpu
