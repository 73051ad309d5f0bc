#pragma once

#include <Eigen/Geometry>
#include <optional>

#include "server/backend/shared_graph.h"

namespace voxhub {

// This finds out that one robot's stream contradicts older ones over a long way, as it does when
// its poses are wrong. Furniture that was moved disagrees in a few views, or in a part of each.
class ContradictionMonitor {
 public:
  // The keyframe must be loaded. Returns whether the way is now too long.
  bool Check(SharedGraph& graph, KeyframeLoader& loader, const KeyframeTaken& event,
             const BackendOptions& options);
  // A loop has borne the robot's pose out.
  void Reset() { way_m_ = 0; }

 private:
  std::optional<Eigen::Isometry3d> trajectory_T_checked_;
  double way_m_ = 0;
};

}  // namespace voxhub
