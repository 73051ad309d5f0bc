#pragma once

#include <vector>

#include "server/bundle/raw_frame.h"

namespace voxhub {

// Registers a frame to a keyframe by their shapes alone, from a rough guess of `keyframe_T_frame`
// and from turns around it. It runs ICP
// with nearest neighbours in position and normal, whose basin is several times that of projective
// association. Returns the distinct poses `keyframe_T_frame` that fit nearly as well as the best,
// which comes first.
std::vector<Eigen::Isometry3d> SearchByShape(const RawFrame& keyframe, const RawFrame& frame,
                                             const Eigen::Isometry3d& guess);

}  // namespace voxhub
