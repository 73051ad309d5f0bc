#pragma once

#include "tools/simulator/scene.h"

namespace voxhub::sim {

// 6 m by 5 m around the origin, with the middle free to walk in.
Scene FurnishedRoom();
// This has the same floor, walls and ceiling, and nothing in it.
Scene BareRoom();

// Its face is at y = 1.5.
Scene Wall(Pattern pattern);
// That wall, blank, with white shapes in front of it.
Scene PlainBlocks();

}  // namespace voxhub::sim
