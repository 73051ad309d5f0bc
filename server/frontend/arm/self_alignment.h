#pragma once

#include <span>
#include <vector>

#include "server/frontend/arm/self_filter.h"

namespace voxhub {

// Solves the smoother with `factors` and with the readings that lie on the robot itself, by ICP.
// Returns a HessianFactor for each link that a camera sees at `frame`.
FactorGraph AlignToSelf(const Articulation& articulation, std::span<const SelfFilter> views,
                        FixedLagSmoother& smoother, const FactorGraph& factors, FrameIndex frame);

}  // namespace voxhub
