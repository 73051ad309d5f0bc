// All are 2.4 m wide, with doors, pillars and things along their walls.
#pragma once

#include "tools/simulator/scene.h"

namespace voxhub::sim {

// From x = -2 to `length_m`.
Scene Corridor(double length_m);

// Its middle runs round the rectangle from the origin to this corner.
inline const Eigen::Vector2d kRingCorner(16, 10);
Scene RingCorridor();

// Three that run along x from 0 to kLaneLengthM, side by side and joined like an S. The first and
// the last are the same to the last brush stroke.
inline constexpr double kLaneLengthM = 10;
inline constexpr double kLanePitchM = 2.7;
Scene TwinCorridors();

// A hall of `count` aisles that run along x from 0 to `length_m`, with a passage across each end.
inline constexpr double kAislePitchM = 3;
Scene Aisles(int count, double length_m);

}  // namespace voxhub::sim
