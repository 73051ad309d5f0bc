#pragma once

#include <Eigen/Core>
#include <span>
#include <vector>

#include "server/backend/pose_graph/pose_graph.h"

namespace voxhub::graph {

// A point, as the camera of a node measured it.
struct Observation {
  int node = 0;
  int lens = 0;  // Any number that names it.
  Eigen::Vector3d point;
  double sigma_rad = 0;  // Of its direction.
};

// Solves for the poses, for one point for each list of observations, and for the distortion of each
// lens, together with the active constraints. The constraints from the first `origin_count` nodes
// hold no depth camera's errors, and keep their weight.
void AdjustBundle(PoseGraph<3>& graph, std::span<const std::vector<Observation>> landmarks,
                  int origin_count);

}  // namespace voxhub::graph
