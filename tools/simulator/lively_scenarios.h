// The scenarios in which things move; see DescribeScenarios.
#pragma once

#include "tools/simulator/scenario.h"

namespace voxhub::sim {

Scenario Crowd();
Scenario Rush();
Scenario RushDrive();
Scenario Slider();
Scenario Leaving();
Scenario Rearranged();

}  // namespace voxhub::sim
