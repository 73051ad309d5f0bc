#pragma once

#include "tools/simulator/scenario.h"

namespace voxhub::sim {

// A robot drives round the furnished room. Its chairs and its crate stand elsewhere on each day,
// and the light differs: every third day is a night, with only lamps.
Scenario Office(int day);

}  // namespace voxhub::sim
