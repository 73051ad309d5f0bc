#pragma once

#include <string>

#include "server/calibration/calibration.h"
#include "server/calibration/track.h"

namespace voxhub {

// Says in words what is known, what is frozen and why. `agrees` is whether the images and the
// joints told of one motion.
std::string DescribeCalibration(const Calibration& calibration, FeatureTrack::Cameras cameras,
                                bool agrees);

}  // namespace voxhub
