// A robot on a narrow link sends images that are smaller than those that the server works on.
#pragma once

#include "gpu/camera.h"
#include "server/sensors/frame_images.h"

namespace voxhub {

// Each takes an image whose size is the camera's halved any number of times, and interpolates it to
// the camera's. An empty one stays empty. Depth is never interpolated across an edge.
Image<float> Enlarged(Image<float> depth_m, const gpu::Camera& camera);
Image<Rgb> Enlarged(Image<Rgb> color, const gpu::Camera& camera);

}  // namespace voxhub
