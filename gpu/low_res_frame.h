#pragma once

#include "gpu/camera.h"
#include "gpu/sensor_model.h"
#include "proto/codecs/image.h"

namespace voxhub::gpu {

// A frame or a view at about 80x60 pixels, on the host. Its pixels are called cells. One that
// spans an edge has the nearer surface. In both images 0 is nothing.
struct LowResFrame {
  Camera camera;
  DepthNoise noise;
  Image<float> depth_m;
  Image<float> intensity;
};

}  // namespace voxhub::gpu
