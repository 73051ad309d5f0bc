// What stands around an arm whose base is at the origin.
#pragma once

#include "tools/simulator/scene.h"

namespace voxhub::sim {

inline constexpr double kTableHeightM = -0.3;

// In a room, and with the arm's pedestal in its middle. It is of one colour.
Scene BareTable();
// The same with things on it, ahead and to the left. To the right it stays bare.
Scene ClutteredTable();
// The same with nothing but AprilTags.
Scene TaggedTable();

}  // namespace voxhub::sim
