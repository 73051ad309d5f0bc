#pragma once

#include <span>
#include <vector>

#include "absl/status/statusor.h"
#include "server/backend/place_recognition/keyframe_database.h"
#include "server/map/map.h"

namespace voxhub {

// Odometry has carried a robot from one pose to another, and a camera has then put it somewhere
// else. This spreads that error over the poses between. A robot's speed does not jump, so where
// that of the odometry does, the wheels began or ceased to slip, and the error goes there.
//
// The first two and the last two poses stay. `gap` is the index of the one that the camera moved.
void SpreadError(std::span<const double> times_s, std::span<Eigen::Isometry3d> poses, size_t gap);

// Does so for each run of a trajectory's frames that odometry alone carried, if it does not meet
// the frame after it. Returns the poses that change.
absl::StatusOr<std::vector<PoseRecord>> PosesOfOutages(const Map& map,
                                                       const KeyframeDatabase& database,
                                                       TrajectoryId trajectory);

}  // namespace voxhub
