// The flaws of wheels, of encoders and of a MEMS IMU.
#pragma once

#include <Eigen/Geometry>
#include <cmath>
#include <cstdint>
#include <vector>

#include "tools/recording/trajectory_file.h"
#include "tools/simulator/scenario.h"
#include "voxhub/types.h"

namespace voxhub::sim {

// To the microsecond, from an arbitrary start.
inline int64_t StampOf(double time_s) { return 1000 * std::llround((1000 + time_s) * 1e6); }

// Of the base, at 50 Hz. It has the scenario's scale, drifts left by 0.01 rad/m, and wanders.
// Empty for a camera with no robot.
Trajectory SenseOdometry(const Scenario& scenario, double duration_s, double clock_offset_s,
                         uint64_t seed);

// At 100 Hz.
JointTable SenseJoints(const ArmedRobot& robot, double duration_s, double clock_offset_s);

Eigen::Isometry3d CameraFromImu();
Eigen::Vector3d GyroscopeBias(uint64_t seed);
// At 200 Hz, with noise and constant biases. Empty if the scenario has no IMU.
std::vector<client::ImuSample> SenseImu(const Scenario& scenario, double duration_s, uint64_t seed);

}  // namespace voxhub::sim
