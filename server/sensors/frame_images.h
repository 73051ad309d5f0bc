#pragma once

#include "proto/codecs/image.h"

namespace voxhub {

struct FrameImages {
  Image<float> depth_m;
  Image<Rgb> color;  // May be empty.
};

// In grey levels.
inline float LumaOf(Rgb c) { return static_cast<float>(77 * c.r + 150 * c.g + 29 * c.b) / 256; }

}  // namespace voxhub
