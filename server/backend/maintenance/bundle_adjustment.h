#pragma once

#include <functional>
#include <map>
#include <vector>

#include <set>
#include "absl/status/statusor.h"
#include "server/backend/graph_view.h"
#include "server/backend/maintenance/keyframe_cache.h"

namespace voxhub {

struct AdjustedBundle {
  // There is one for each pair of keyframes that was compared.
  std::vector<ConstraintRecord> constraints;
  // These have their new velocities, and their old poses.
  std::vector<PoseRecord> keyframes;
  std::map<TrajectoryId, CameraCalibration> calibrations;  // These are of first cameras.
};

// Runs bundle adjustment over the keyframes of some trajectories, from the graph's poses. It
// takes them in batches that fit the memory, and leaves it to the pose graph to join those.
// Keyframes of other trajectories serve as partners, and keep their velocities and calibrations.
absl::StatusOr<AdjustedBundle> AdjustBundle(const GraphView& view,
                                            const std::set<TrajectoryId>& trajectories,
                                            KeyframeCache& cache,
                                            const std::function<bool()>& cancelled);

}  // namespace voxhub
