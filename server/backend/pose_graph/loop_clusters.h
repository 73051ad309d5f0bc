// Loops that say the same of where two parts of a graph lie form a cluster (compare RRR and PCM).
#pragma once

#include <span>
#include <vector>

#include "server/backend/pose_graph/shortest_paths.h"

namespace voxhub::graph {

// These are the loops that join the surroundings of one loop's two ends.
struct LoopsAround {
  std::vector<ConstraintId> agreeing;  // The loop itself is among them.
  std::vector<ConstraintId> disagreeing;
};

// Compares a loop with those of the given status. `options` bound the paths between their ends.
LoopsAround CompareLoops(const MapGraph& graph, const ConstraintRecord& loop,
                         ConstraintStatus status, const ShortestPaths::Options& options);

// Returns the chi-square of a loop against the graph's poses, whose drift between its ends has this
// covariance in the map's frame.
double DriftChiSquare(const MapGraph& graph, const ConstraintRecord& loop, const Matrix6d& drift);

// Returns how many measurements the loops come from. Those of one keyframe share its images.
size_t CountSources(std::span<const ConstraintId> loops);

// Returns how many distinct views they come from, however densely keyframes were searched.
size_t CountViews(const MapGraph& graph, std::span<const ConstraintId> loops);

// Returns that count for the most loops that put their ends at about the same place.
size_t CountViewsOfBestPlace(const MapGraph& graph, std::span<const ConstraintId> loops);

}  // namespace voxhub::graph
