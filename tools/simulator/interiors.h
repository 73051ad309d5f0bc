#pragma once

#include "tools/simulator/scene.h"

namespace voxhub::sim {

// 6 m by 5 m around the origin, with the middle free to walk in.
Scene FurnishedRoom();

// 2.4 m wide, from x = -2 to `length_m`, with doors, pillars and things along its walls.
Scene Corridor(double length_m);

}  // namespace voxhub::sim
