// Feature tracks come from aligning each corner's patch in its host with the target, by Lucas and
// Kanade's method under the affine warp that the poses predict. As the patch is always the host's,
// a track does not drift, and resumes when its corner comes back into view.
#pragma once

#include <optional>
#include <vector>

#include "server/bundle/correspondences.h"

namespace voxhub {

// Returns the best corner of each part of the image that has one on a flat surface.
std::vector<Corner> DetectCorners(const RawFrame& frame, const CameraModel& model);

// Returns the ray at which the estimate expects a corner, if the target can see it.
std::optional<Eigen::Vector2d> PredictCorner(const Corner& corner, const RawFrame& target,
                                             const PairEstimate& estimate);

// Searches within about four degrees of the prediction.
std::optional<CornerMatch> TrackCorner(const Corner& corner, const Eigen::Vector2d& predicted,
                                       const RawFrame& host, const RawFrame& target,
                                       const PairEstimate& estimate);

}  // namespace voxhub
