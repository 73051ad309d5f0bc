// These functions close loops, and rule them out, by the shapes of finished submaps. Of the graph
// they need the poses of submaps, and the nodes that their arguments name.
#pragma once

#include <functional>
#include <optional>
#include <set>
#include <span>
#include <vector>

#include "absl/status/statusor.h"
#include "server/backend/graph_view.h"
#include "server/backend/pose_graph/loop_admission.h"

namespace voxhub {

// Registers a submap with the older ones of its component that it overlaps, but for `skipped`. It
// returns a pending loop for each that fits.
absl::StatusOr<std::vector<ConstraintRecord>> RegisterSubmap(const GraphView& view,
                                                             gpu::Device& device, SubmapId submap,
                                                             const std::set<SubmapId>& skipped);

// A stretch is a few submaps of one trajectory in a row. One alone has too little to be told apart.
using Stretch = std::vector<SubmapId>;
std::vector<Stretch> StretchesOf(const GraphView& view, TrajectoryId trajectory);

struct StretchMatch {
  TrajectoryId trajectory{};          // The stretch lies in the component of this one.
  Eigen::Isometry3d found_T_current;  // This moves it there from where the graph has it.
  bool is_certain = false;            // It fits well, and at no other place.
};

// Returns where among the others a stretch fits best, if it fits anywhere.
absl::StatusOr<std::optional<StretchMatch>> FindStretch(const GraphView& view, gpu::Device& device,
                                                        const Stretch& stretch,
                                                        std::span<const Stretch> others,
                                                        const std::function<bool()>& cancelled);

// Compares the surfaces around the two ends of some loops that agree, as if those were closed. They
// differ if a wall at one end stands in space that was seen to be free at the other. In a large map
// the furniture must fit too. Only loops between finished submaps can tell.
graph::PlaceVerdict ComparePlaces(const GraphView& view, gpu::Device& device,
                                  std::span<const ConstraintId> loops,
                                  const BackendOptions& options);

}  // namespace voxhub
