// These say what is known of an articulated robot before any frame, and how fast that changes.
#pragma once

#include <Eigen/Core>

#include "server/estimation/fixed_lag_smoother.h"
#include "server/kinematics/articulation.h"

namespace voxhub {

// An encoder that nobody has calibrated, or a belt that has stretched, is off by this much.
inline constexpr double kBiasSigmaRad = 0.05;
// Cables stretch and links sag by about a degree.
inline constexpr double kUsualWanderRad = 0.015;
inline constexpr double kEncoderTimeSigmaS = 0.03;
// The offsets decorrelate over this arc length of all joints together.
inline constexpr double kCorrelationLengthRad = 2;

// Returns how far each joint's offset strays from its bias.
Eigen::VectorXd WanderSigmas(const Articulation& articulation);
// Returns the length of a step of all joints.
double ArcLengthOf(const Eigen::VectorXd& steps, const Articulation& articulation);

// Adds the arm's variables, with the joints of `frame`, to a prior that has just started.
void AddArmPriors(FixedLagSmoother& smoother, const Articulation& articulation, FrameIndex frame,
                  bool hand_eye_is_a_guess);
// Lets them take a random step, for the step to `frame`.
void AddArmProcessNoise(FixedLagSmoother& smoother, const Articulation& articulation,
                        FrameIndex frame, double elapsed_s);

}  // namespace voxhub
