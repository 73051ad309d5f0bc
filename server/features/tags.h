// AprilTags of the family 36h11, by their authors' library.
#pragma once

#include <Eigen/Core>
#include <array>
#include <vector>

#include "proto/codecs/image.h"

namespace voxhub {

struct Tag {
  int id = 0;
  std::array<Eigen::Vector2d, 4> corners;  // In pixels, and always in the same order on the tag.
};

std::vector<Tag> FindTags(const Image<Rgb>& color);

}  // namespace voxhub
