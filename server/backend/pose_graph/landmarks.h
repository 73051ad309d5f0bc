#pragma once

#include <Eigen/Core>
#include <optional>
#include <string>
#include <vector>

#include "server/backend/pose_graph/map_graph.h"

namespace voxhub::graph {

// A landmark is a point that keyframes have measured, and that may have a prior in the site's
// frame. It is an AprilTag, a surveyed point, or where an antenna was at a position fix.
struct Landmark {
  struct Sighting {
    NodeId node;
    Eigen::Vector3d point;  // It is in the node's frame.
    double sigma_m = 0;
  };
  struct Prior {
    Eigen::Vector3d position;
    Eigen::Vector3d sigma_m;
    bool is_robust = false;  // Its errors have long tails.
  };

  // Returns the weighted mean of the sightings.
  Eigen::Vector3d PositionIn(const MapGraph& graph) const;

  std::string name;
  std::vector<Sighting> sightings;
  std::optional<Prior> prior;
};

// Returns whether gravity or the floor has levelled a trajectory's origin.
bool IsLevelled(const MapGraph& graph, TrajectoryId trajectory);

struct AlignedLandmarks {
  // The sightings of each are in one component, and agree.
  std::vector<Landmark> landmarks;
  // No drift explains the priors of these, which were left out. Each has its residual in metres.
  std::vector<std::pair<std::string, double>> outliers;
};

// Moves each component rigidly onto its priors. What those leave free stays as it is, and a
// levelled component stays level.
AlignedLandmarks AlignToPriors(MapGraph& graph, const std::vector<Landmark>& landmarks);

}  // namespace voxhub::graph
