#pragma once

#include <cstdint>

#include "proto/codecs/image.h"

namespace voxhub {

// What moves in a frame. See voxhub.v1.FramePose.
struct DynamicMask {
  double share = 0;
  Image<uint8_t>
      mask;  // This is for each low-resolution pixel, or empty if the frame was not segmented.
};

}  // namespace voxhub
