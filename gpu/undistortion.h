#pragma once

#include <array>

#include "gpu/lens.h"

namespace voxhub::gpu {

// Returns the ray that a lens distorts to this place in the image. Far beyond its reach there may
// be none, and the result is then worthless.
inline std::array<float, 2> Undistort(const Lens& lens, float right, float down) {
  constexpr int kRounds = 12;
  std::array<float, 2> ray = {right, down};
  for (int round = 0; round < kRounds && lens != Lens(); ++round) {
    const auto [x, y] = lens.Distort(ray[0], ray[1]);
    ray = {ray[0] + (right - x), ray[1] + (down - y)};
  }
  return ray;
}

}  // namespace voxhub::gpu
