// Scenarios for any arm.
#pragma once

#include "tools/simulator/scenario.h"

namespace voxhub::sim {

Scenario Wrist(const ArmOptions& options);
Scenario Torso(const ArmOptions& options);
Scenario Watch(const ArmOptions& options);
Scenario Fetch(const ArmOptions& options);
Scenario HandEye(const ArmOptions& options);
Scenario Tags(const ArmOptions& options);
Scenario Swivel(const ArmOptions& options);

}  // namespace voxhub::sim
