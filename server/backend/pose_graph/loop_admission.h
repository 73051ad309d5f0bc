// This decides which loops of a map are active, and closes them. docs/loop_closure.md has the
// rules.
#pragma once

#include <functional>
#include <set>
#include <span>
#include <vector>

#include "server/backend/pose_graph/map_graph.h"

namespace voxhub::graph {

// This is what admitting or withdrawing loops has done to the poses.
struct Closure {
  // These nodes were solved for. Others have at most moved rigidly.
  std::set<NodeId> solved;
  bool is_local = true;  // No other node has moved, and the components are the same.
  // Loops of these trajectories were withdrawn, and with them what bundle adjustment had found.
  std::set<TrajectoryId> withdrawn;
};

// This is what the surfaces around the ends of some loops, which agree, say of those.
enum class PlaceVerdict { kDifferent, kUnknown, kSame };
using PlaceCheck = std::function<PlaceVerdict(std::span<const ConstraintId> loops)>;

// Returns whether the map has so many places that some will look alike from a few views.
bool IsLargeMap(const MapGraph& graph);

// The loops must be pending. It may accept other pending ones, and withdraw active ones.
Closure AdmitLoops(MapGraph& graph, std::span<const ConstraintId> loops, const PlaceCheck& check);

// Returns whether two trajectories match over so long a way that no look-alike place explains it.
// Where their surfaces then differ, the site has changed.
bool IsJoinConfirmed(const MapGraph& graph, TrajectoryId a, TrajectoryId b);

// Returns the loops of a status that say the same as this one, of the same two stretches of path.
std::vector<ConstraintId> ClusterOf(const MapGraph& graph, const ConstraintRecord& loop,
                                    ConstraintStatus status);

// Gives loops a status that is not active, and finds all poses anew.
Closure WithdrawLoops(MapGraph& graph, std::span<const ConstraintId> loops,
                      ConstraintStatus status);

// Rejects all loops between two trajectories. A component that this splits off gets its own frame.
Closure RejectJoin(MapGraph& graph, TrajectoryId a, TrajectoryId b);

}  // namespace voxhub::graph
