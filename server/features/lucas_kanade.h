#pragma once

#include <Eigen/Geometry>
#include <optional>

#include "proto/codecs/image.h"

namespace voxhub {

// The affine map that takes the pixels of one grey image to where another shows the same, whatever
// their exposures. Both have the same size, which should be small, such as 80x60. It finds shifts
// of up to a third of the image, and nothing if the two are not alike.
std::optional<Eigen::Affine2d> FindAffineWarp(const Image<float>& from, const Image<float>& to);

}  // namespace voxhub
