#pragma once

#include "proto/codecs/image.h"

namespace voxhub {

// Both have one size, which is the camera's, or that halved as for a pyramid.
struct FrameImages {
  Image<float> depth_m;
  Image<Rgb> color;  // May be empty.
};

// In grey levels.
inline float LumaOf(Rgb c) { return static_cast<float>(77 * c.r + 150 * c.g + 29 * c.b) / 256; }

inline Image<Rgb> GreyAsColor(const Image<float>& grey) {
  Image<Rgb> color(grey.width, grey.height);
  for (size_t i = 0; i < grey.pixels.size(); ++i) {
    const auto level = static_cast<uint8_t>(grey.pixels[i] + 0.5f);
    color.pixels[i] = {level, level, level};
  }
  return color;
}

}  // namespace voxhub
