#pragma once

#include <functional>

#include "absl/status/statusor.h"
#include "server/backend/maintenance/maintainer.h"

namespace voxhub {

// The fields are those of voxhub.v1.Refinement.
struct Refinement {
  int round_count = 0;
  int rebuilt_submap_count = 0;
  double largest_move_m = 0;
};

// Refines the trajectories that have changed since the last time. It searches for more loops, runs
// bundle adjustment, rebuilds the submaps that this deforms, and repeats. Then it solves for every
// frame again, and repaints the submaps. Robots go on meanwhile, and it leaves a sound map whenever
// `cancelled` stops it.
absl::StatusOr<Refinement> RefineMap(SharedGraph& graph, Maintainer& maintainer,
                                     const BackendOptions& options,
                                     const std::function<bool()>& cancelled);

}  // namespace voxhub
