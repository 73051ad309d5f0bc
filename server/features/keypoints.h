// ORB, by OpenCV.
#pragma once

#include <Eigen/Core>
#include <vector>

#include "proto/codecs/image.h"
#include "server/features/features.h"

namespace voxhub {

struct Keypoint {
  Eigen::Vector2d pixel;
  float scale_px = 1;  // The size of a pixel of the level that it was found on.
  float strength = 0;
  Descriptor descriptor{};
};

std::vector<Keypoint> DetectKeypoints(const Image<Rgb>& color);

}  // namespace voxhub
