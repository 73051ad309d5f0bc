// This kernel resamples a frame through a warp. A work item is one output pixel.
#pragma once

#include "gpu/image_launches.h"
#include "gpu/kernels/prepare.h"

namespace voxhub::gpu {

VOXHUB_KERNEL WarpNode WarpAt(const WarpPixels& k, int x, int y) {
  const float u =
      static_cast<float>(x) * ((kWarpColumns - 1.0f) / static_cast<float>(k.depth.width));
  const float v = static_cast<float>(y) * ((kWarpRows - 1.0f) / static_cast<float>(k.depth.height));
  const int first = static_cast<int>(v) * kWarpColumns + static_cast<int>(u);
  const float s = u - static_cast<float>(static_cast<int>(u));
  const float t = v - static_cast<float>(static_cast<int>(v));
  const float* a = k.nodes[first].values;
  const float* b = k.nodes[first + 1].values;
  const float* c = k.nodes[first + kWarpColumns].values;
  const float* d = k.nodes[first + kWarpColumns + 1].values;
  WarpNode node;
  for (int i = 0; i < WarpNode::kCount; ++i)
    node.values[i] =
        (1 - s) * (1 - t) * a[i] + s * (1 - t) * b[i] + (1 - s) * t * c[i] + s * t * d[i];
  return node;
}

// Returns the pixel nearest to (u, v), or 0 outside.
VOXHUB_KERNEL float NearestDepthM(const ImageRef<float>& depth, float u, float v) {
  const bool inside = u > -0.5f && v > -0.5f && u < depth.width - 0.5f && v < depth.height - 0.5f;
  return inside ? depth(static_cast<int>(u + 0.5f), static_cast<int>(v + 0.5f)) : 0;
}

// Interpolates within a surface, and never across a depth edge.
VOXHUB_KERNEL float InterpolatedDepthM(const WarpPixels& k, float u, float v) {
  const float nearest_m = NearestDepthM(k.raw_depth, u, v);
  if (nearest_m == 0 || u < 0 || v < 0) return nearest_m;
  const int x = static_cast<int>(u);
  const int y = static_cast<int>(v);
  const float a = k.raw_depth(x, y);
  const float b = k.raw_depth(x + 1, y);
  const float c = k.raw_depth(x, y + 1);
  const float d = k.raw_depth(x + 1, y + 1);
  const float least = std::min(std::min(a, b), std::min(c, d));
  const float most = std::max(std::max(a, b), std::max(c, d));
  if (least == 0 || most - least > SameSurfaceM(k.noise, k.focal_px, nearest_m)) return nearest_m;
  const float top = a + (b - a) * (u - x);
  return top + (c + (d - c) * (u - x) - top) * (v - y);
}

// The result is seen if all four pixels are; see Rgb::alpha.
VOXHUB_KERNEL uint32_t InterpolatedColor(const BareImageRef<uint32_t>& color, float u, float v) {
  if (!(u > -0.5f && v > -0.5f && u < color.width - 0.5f && v < color.height - 0.5f)) return 0;
  // These are in sixteenths of a pixel, so that the four weights sum to 256.
  const int column = static_cast<int>(16 * std::max(u, 0.0f) + 0.5f);
  const int row = static_cast<int>(16 * std::max(v, 0.0f) + 0.5f);
  uint32_t red_blue = 64 * kRedBlueHalf;
  uint32_t green = 64 * kGreenHalf;
  uint32_t seen = kSeenBit;
  VOXHUB_UNROLLED
  for (int i = 0; i < 4; ++i) {
    const uint32_t pixel = color(std::min((column >> 4) + (i & 1), color.width - 1),
                                 std::min((row >> 4) + (i >> 1), color.height - 1));
    const uint32_t weight = ((i & 1) != 0 ? column & 15 : 16 - (column & 15)) *
                            ((i >> 1) != 0 ? row & 15 : 16 - (row & 15));
    red_blue += weight * (pixel & kRedBlueBits);
    green += weight * (pixel & kGreenBits);
    seen &= pixel;
  }
  return (red_blue >> 8 & kRedBlueBits) | (green >> 8 & kGreenBits) | seen;
}

VOXHUB_KERNEL void RunWorkItem(const WarpPixels& k, int index) {
  using Node = WarpNode;
  const int x = index % k.depth.width;
  const int y = index / k.depth.width;
  const WarpNode node = WarpAt(k, x, y);
  const float* n = node.values;

  // The parallax depends on the depth, which a first look gives.
  const float first_m = NearestDepthM(k.raw_depth, n[Node::kDepthU] + n[Node::kDepthParallaxU] / 2,
                                      n[Node::kDepthV] + n[Node::kDepthParallaxV] / 2);
  const float first = first_m > 0 ? 1 / first_m : 0.5f;
  const float raw_m = InterpolatedDepthM(k, n[Node::kDepthU] + n[Node::kDepthParallaxU] * first,
                                         n[Node::kDepthV] + n[Node::kDepthParallaxV] * first);
  const float raw = raw_m > 0 ? 1 / raw_m : first;
  const float inverse = n[Node::kConstant] + raw * (n[Node::kLinear] + raw * n[Node::kQuadratic]);
  k.depth(x, y) =
      raw_m > 0 && inverse >= 1 / kMaxDepthM && inverse < 1 / kMinDepthM ? 1 / inverse : 0;
  if (k.raw_color.width == 0) return;
  k.color(x, y) = InterpolatedColor(k.raw_color, n[Node::kColorU] + n[Node::kColorParallaxU] * raw,
                                    n[Node::kColorV] + n[Node::kColorParallaxV] * raw);
}

}  // namespace voxhub::gpu
