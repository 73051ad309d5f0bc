#pragma once

#include <set>

#include <functional>
#include <vector>
#include "absl/status/statusor.h"
#include "server/backend/events.h"
#include "server/backend/graph_view.h"
#include "server/backend/maintenance/masking.h"

namespace voxhub {

// This is what a new keyframe sees through.
struct Clearing {
  struct Outdated {
    PlacedSubmap submap;
    uint32_t generation = 0;
    Eigen::Isometry3d submap_T_camera;
  };

  gpu::FreeRangeImage free_range;
  std::vector<Outdated> outdated;
};

// The keyframe must be loaded. Its robot tracks against the submaps in `tracked`. In those of a
// trajectory that is not trusted to be at the same place, it takes nothing as large as a wall.
absl::StatusOr<Clearing> FindOutdated(const GraphView& view, KeyframeLoader& loader,
                                      const std::set<SubmapId>& tracked, const KeyframeTaken& event,
                                      const std::function<bool(TrajectoryId)>& is_trusted,
                                      const BackendOptions& options);

// Returns the update that removes it from the finished submaps and their keyframes, and from the
// earlier keyframes of the robot's own submap. The keyframe may not stay loaded.
absl::StatusOr<MapUpdate> PlanClearing(const GraphView& view, KeyframeLoader& loader,
                                       KeyframeMasker& masker, const KeyframeTaken& event,
                                       const Clearing& clearing);

}  // namespace voxhub
