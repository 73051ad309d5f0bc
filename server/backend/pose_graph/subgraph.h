// These functions optimize a map's graph, or only the part of it that a new loop concerns.
#pragma once

#include <set>
#include <span>

#include "server/backend/pose_graph/landmarks.h"
#include "server/backend/pose_graph/map_graph.h"

namespace voxhub::graph {

// Returns the chi-square of a constraint at the graph's poses.
double ChiSquareIn(const MapGraph& graph, const ConstraintRecord& constraint);

// Optimizes all poses, which must be nearly right but for the frame of each component. One that has
// priors ends in their frame, and any other keeps its own.
void SolveWholeGraph(MapGraph& graph, const std::vector<Landmark>& landmarks = {});

// Optimizes all poses, after these constraints have become active. They may be far off.
void SolveWithNew(MapGraph& graph, std::span<const ConstraintId> constraints);

// Finds all poses anew from the constraints, after some were withdrawn.
void SolveFromScratch(MapGraph& graph);

// Optimizes the nodes around loops that have just become active and nearly fit. All others stay.
// It returns the nodes that it solved for.
std::set<NodeId> SolveNear(MapGraph& graph, std::span<const ConstraintId> loops);

// Closes loops that have just become active, however far off they are. It solves for the nodes on
// their `cycle`, and moves each part that hangs on those as a rigid body. Only if that raises the
// cost by more than `expected_cost` does it solve for all nodes, which it then returns.
std::set<NodeId> SolveCycle(MapGraph& graph, std::span<const ConstraintId> loops,
                            std::span<const ConstraintId> cycle, double expected_cost);

}  // namespace voxhub::graph
