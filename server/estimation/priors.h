// What the tracker believes of its lasting variables before any frame, and how fast they change.
#pragma once

#include "server/estimation/fixed_lag_smoother.h"

namespace voxhub {

// The one frame of `start` is where it is by definition, but the map may be tilted.
SlidingWindow StartWindow(const State& start, double tilt_sigma_rad);

// Lets the prior of `window` age by the step to its newest frame.
void Age(SlidingWindow& window, double elapsed_s);

}  // namespace voxhub
