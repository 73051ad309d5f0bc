// AprilTags of the family 36h11. tag_finders/ has the code for each of two libraries.
#pragma once

#include <Eigen/Core>
#include <array>
#include <cstdint>
#include <vector>

#include "proto/codecs/image.h"

namespace voxhub {

struct Tag {
  int id = 0;
  std::array<Eigen::Vector2d, 4> corners;  // In pixels, and always in the same order on the tag.
};

std::vector<Tag> FindTags(const Image<Rgb>& color);

// Bit 8 y + x is set if that cell is white. The black border is part of the 8 by 8 cells.
uint64_t WhiteCellsOfTag(int id);

}  // namespace voxhub
