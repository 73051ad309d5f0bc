#pragma once

#include <span>
#include <vector>

#include "server/frontend/arm/self_filter.h"

namespace voxhub {

// Solves the window with `factors` and with the readings that lie on the robot's own hull. Returns
// what those come to: a factor for each link that a camera sees.
std::vector<Factor> AlignToSelf(const Articulation& articulation, std::span<const SelfFilter> views,
                                SlidingWindow& window, const SlidingWindow::Factors& factors);

}  // namespace voxhub
