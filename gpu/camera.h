#pragma once

#include "gpu/vector_math.h"

namespace voxhub::gpu {

// Nothing nearer to a camera is fused or drawn.
inline constexpr float kMinDepthM = 0.05f;

// A pinhole camera. The centre of the top left pixel is (0, 0).
struct Camera {
  // The point at depth 1 on the ray of a pixel.
  VOXHUB_PORTABLE Float3 Ray(float u, float v) const { return {(u - cx) / fx, (v - cy) / fy, 1}; }

  // The camera of the next pyramid level, whose pixels cover 2x2 of this one's.
  Camera Halved() const {
    return {(width + 1) / 2, (height + 1) / 2, fx / 2, fy / 2, (cx - 0.5f) / 2, (cy - 0.5f) / 2};
  }

  Camera Halved(int count) const { return count == 0 ? *this : Halved().Halved(count - 1); }
  // Returns how often it is halved to give images of this width, or of no more.
  int HalvingsTo(int image_width) const {
    return width <= image_width || width == 1 ? 0 : 1 + Halved().HalvingsTo(image_width);
  }
  Camera WithWidth(int image_width) const { return Halved(HalvingsTo(image_width)); }

#ifndef __CUDACC__
  bool operator==(const Camera&) const = default;
#endif

  int width = 0;
  int height = 0;
  float fx = 0;
  float fy = 0;
  float cx = 0;
  float cy = 0;
};

}  // namespace voxhub::gpu
