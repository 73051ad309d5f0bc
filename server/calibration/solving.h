#pragma once

#include <atomic>
#include <vector>

#include "server/calibration/batch_problem.h"
#include "server/calibration/calibration.h"
#include "server/calibration/track_finding.h"

namespace voxhub {

// `chain` is as for a BatchProblem, and the joints of the result have their places in it. There is
// a kinematic measurement for each view. Once `cancelled`, it soon returns something worthless.
Calibration SolveCalibration(const Articulation& chain, const Sensors& sensors,
                             std::vector<KinematicMeasurement> kinematics, AllObservations views,
                             const std::atomic<bool>& cancelled);

}  // namespace voxhub
