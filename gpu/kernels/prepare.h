// From a raw frame to its pyramid. An element is one output pixel.
#pragma once

#include <algorithm>

#include "gpu/image_launches.h"
#include "gpu/kernels/access.h"
#include "gpu/kernels/packed_color.h"

namespace voxhub::gpu {

// Neighbouring pixels are one surface if they differ by no more than their noise, plus the step
// that a surface at this slope (76 degrees) makes from pixel to pixel.
inline constexpr float kSameSurfaceSigmas = 3;
inline constexpr float kSameSurfaceSlope = 4;
// Of the 3x3 pixels around it. Fewer make a reading a speckle, or one that flies between surfaces.
inline constexpr float kMinSupport = 4;

VOXHUB_KERNEL float SameSurfaceM(const DepthNoise& noise, float focal_px, float depth_m) {
  return kSameSurfaceSigmas * noise.SigmaM(depth_m) + kSameSurfaceSlope / focal_px * depth_m;
}

VOXHUB_KERNEL float PixelOrZero(const BareImageRef<float>& image, int x, int y) {
  return x >= 0 && y >= 0 && x < image.width && y < image.height ? image(x, y) : 0;
}

VOXHUB_KERNEL void RunWorkItem(const FilterDepth& k, int index) {
  const int x = index % k.out.width;
  const int y = index / k.out.width;
  const float centre = k.in(x, y);
  const float tolerance = SameSurfaceM(k.noise, k.focal_px, centre);
  float sum = 0;
  float count = 0;
  for (int dy = -1; dy <= 1; ++dy) {
    for (int dx = -1; dx <= 1; ++dx) {
      const float z = PixelOrZero(k.in, x + dx, y + dy);
      if (fabsf(z - centre) >= tolerance) continue;
      sum += z;
      count += 1;
    }
  }
  const bool keep = centre > kMinDepthM && centre <= kMaxDepthM && count >= kMinSupport;
  k.out(x, y) = keep ? sum / count : 0;
}

VOXHUB_KERNEL void RunWorkItem(const HalveDepth& k, int index) {
  const int x = index % k.out.width;
  const int y = index / k.out.width;
  const float block[] = {k.in(2 * x, 2 * y), k.in(2 * x + 1, 2 * y), k.in(2 * x, 2 * y + 1),
                         k.in(2 * x + 1, 2 * y + 1)};
  float nearest = 1e6f;
  for (const float z : block) nearest = z > 0 ? std::min(nearest, z) : nearest;
  const float limit = nearest + SameSurfaceM(k.noise, k.focal_px, nearest);
  float sum = 0;
  float count = 0;
  for (const float z : block) {
    if (z <= 0 || z >= limit) continue;
    sum += z;
    count += 1;
  }
  k.out(x, y) = sum / std::max(count, 1.0f);
}

VOXHUB_KERNEL void RunWorkItem(const HalveColor& k, int index) {
  const int x = index % k.out.width;
  const int y = index / k.out.width;
  uint32_t red_blue = kRedBlueHalf;
  uint32_t green = kGreenHalf;
  uint32_t seen = kSeenBit;
  for (int i = 0; i < 4; ++i) {
    const uint32_t pixel = k.in(std::min(2 * x + (i & 1), k.in.width - 1),
                                std::min(2 * y + (i >> 1), k.in.height - 1));
    red_blue += pixel & kRedBlueBits;
    green += pixel & kGreenBits;
    seen &= pixel;
  }
  k.out(x, y) = (red_blue >> 2 & kRedBlueBits) | (green >> 2 & kGreenBits) | seen;
}

VOXHUB_KERNEL void RunWorkItem(const HalveIntensity& k, int index) {
  const int x = index % k.out.width;
  const int y = index / k.out.width;
  float sum = 0;
  float count = 0;
  for (int i = 0; i < 4; ++i) {
    const float intensity = k.in(2 * x + (i & 1), 2 * y + (i >> 1));
    sum += intensity;
    count += intensity > 0 ? 1 : 0;
  }
  k.out(x, y) = sum / std::max(count, 1.0f);
}

// Returns the gentler of the slopes of inverse depth on the two sides of a pixel, and 0 if they
// disagree in sign. Neither an edge nor noise then reads as an oblique surface.
VOXHUB_KERNEL float GentlerSlope(float before_m, float inverse, float after_m) {
  const float left = before_m > 0 ? inverse - 1 / before_m : 0;
  const float right = after_m > 0 ? 1 / after_m - inverse : 0;
  if (before_m <= 0 || after_m <= 0) return left + right;
  if (left * right <= 0) return 0;
  return fabsf(left) < fabsf(right) ? left : right;
}

// Inverse depth w is linear in the image across a plane n.p = 1: w = n.ray. So its two slopes and
// its value give n, which points away from the camera.
VOXHUB_KERNEL Float3 PlaneThrough(const Camera& camera, int x, int y, float w, float w_u,
                                  float w_v) {
  return {camera.fx * w_u, camera.fy * w_v, w - w_u * (x - camera.cx) - w_v * (y - camera.cy)};
}

VOXHUB_KERNEL void RunWorkItem(const MeasureIncidence& k, int index) {
  const int x = index % k.out.width;
  const int y = index / k.out.width;
  float incidence = 1;
  if (k.depth(x, y) > 0) {
    const float w = 1 / k.depth(x, y);
    const float w_u = GentlerSlope(k.depth(x - 1, y), w, k.depth(x + 1, y));
    const float w_v = GentlerSlope(k.depth(x, y - 1), w, k.depth(x, y + 1));
    incidence =
        std::clamp(w / Norm(PlaneThrough(k.camera, x, y, w, w_u, w_v)), +kMinIncidence, 1.0f);
  }
  k.out(x, y) = static_cast<uint32_t>(incidence * 255 + 0.5f);
}

VOXHUB_KERNEL void RunWorkItem(const PackPixels& k, int index) {
  const int x = index % k.out.width;
  const int y = index / k.out.width;
  const float z = k.depth(x, y);
  const uint32_t color = k.color.width > 0 ? k.color(x, y) : 0;
  k.out(x, y) = (color & kSeenBit) != 0 ? (color & kRgbBits) | kLowestBlueBit : 0;
  k.readings(x, y) = ((BitsAs<uint32_t>(z) + kDepthHalf) & kDepthBits) |
                     k.incidence(x >> k.incidence_level, y >> k.incidence_level);
}

VOXHUB_KERNEL void RunWorkItem(const MakeIntensity& k, int index) {
  const int x = index % k.out.width;
  const int y = index / k.out.width;
  k.out(x, y) = Dot(UnpackRgb(k.packed_colors(x, y)), {kRedLuma, kGreenLuma, kBlueLuma});
}

VOXHUB_KERNEL float StaticProbabilityAt(const StaticProbabilityRef& s, int x, int y) {
  if (s.cells.width == 0) return 1;
  return s.cells(static_cast<int>(x * s.cells_per_pixel), static_cast<int>(y * s.cells_per_pixel));
}

// An element is a cell.
VOXHUB_KERNEL void RunWorkItem(const DropDynamicPixels& k, int index) {
  const int column = index % k.static_probability.cells.width;
  const int row = index / k.static_probability.cells.width;
  const float static_probability = k.static_probability.cells(column, row);
  if (static_probability == 1) return;
  const bool moves = static_probability < kMinStaticProbability;
  const uint32_t dynamic_bits =
      static_cast<uint32_t>((1 - static_probability) * kDynamicUnits) & kDynamicBits;
  const auto first = [&k](int cell, int limit) {
    return std::min(static_cast<int>(ceilf(cell / k.static_probability.cells_per_pixel)), limit);
  };
  for (int y = first(row, k.depth.height); y < first(row + 1, k.depth.height); ++y) {
    for (int x = first(column, k.depth.width); x < first(column + 1, k.depth.width); ++x) {
      if (moves) k.depth(x, y) = 0;
      if (k.readings.width > 0) k.readings(x, y) = moves ? 0 : k.readings(x, y) | dynamic_bits;
    }
  }
}

}  // namespace voxhub::gpu
