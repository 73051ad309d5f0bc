#pragma once

#include <vector>

#include "gpu/camera.h"
#include "proto/codecs/image.h"
#include "server/bundle/surface_sample.h"

namespace voxhub {

// Returns points on the occluding contours, where a surface ends in front of another. The normal of
// each is across both the contour and the ray, and points away from the near surface. Contours fix
// a slide along the face of a box, which its planes do not.
std::vector<SurfaceSample> FindContours(const Image<float>& depth_m, const gpu::Camera& camera);

}  // namespace voxhub
