// What the tracker believes of an articulated robot before any frame, and how fast that changes.
#pragma once

#include <Eigen/Core>

#include "server/estimation/fixed_lag_smoother.h"
#include "server/kinematics/articulation.h"

namespace voxhub {

// Of an encoder that nobody has calibrated, or a belt that has stretched.
inline constexpr double kBiasSigmaRad = 0.05;
// Cables stretch and links sag by about a degree.
inline constexpr double kUsualWanderRad = 0.015;
inline constexpr double kJointClockSigmaS = 0.03;
// After so long a way of all joints together, their offsets are new ones.
inline constexpr double kWanderWayRad = 2;

// How far each joint's offset strays from its bias.
Eigen::VectorXd WanderSigmas(const Articulation& articulation);
// The length of a step of all joints.
double WayOf(const Eigen::VectorXd& steps, const Articulation& articulation);

// As the robot gave it, with no frame.
State::Arm GivenArm(const Articulation& articulation);

// For a window that has just started: makes the arm uncertain, and with it the base.
void LoosenArm(SlidingWindow& window, const Articulation& articulation, bool mount_is_a_guess);

void AgeArm(SlidingWindow& window, const Articulation& articulation, double elapsed_s);

}  // namespace voxhub
