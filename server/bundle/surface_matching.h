#pragma once

#include "server/bundle/correspondences.h"

namespace voxhub {

// Pairs every `stride`th surface sample of the target with the host's depth by projection, and its
// contours with the nearest of the host's. A pair must lie close, and its normals must agree.
void MatchSurfaces(const RawFrame& host, const RawFrame& target, const PairEstimate& estimate,
                   size_t stride, Correspondences& correspondences);

// Returns the share of the target's surfaces that the host sees too. It ignores the calibration.
double OverlapOf(const RawFrame& host, const RawFrame& target,
                 const Eigen::Isometry3d& host_T_target);

}  // namespace voxhub
