#pragma once

#include <string>

#include "tools/evaluation/trajectory_error.h"

namespace voxhub {

// An SVG file: both paths in the plane in which they spread most, and the error over time.
std::string PlotError(const AlignedTrajectories& aligned);

}  // namespace voxhub
