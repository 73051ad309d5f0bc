#pragma once

#include <Eigen/Geometry>
#include <optional>
#include <span>

#include "absl/status/statusor.h"
#include "server/query/ground.h"
#include "server/query/planning_options.h"

namespace voxhub {

// See voxhub.v1.HeightBand. The default is for a map in which no floor is found.
struct HeightBand {
  double min_z = 0.2;
  double max_z = 1.5;
};

// This is a 2D occupancy grid of a band of heights, or of what stands in a robot's way on the
// floor.
struct OccupancyPlane {
  // Marks the cells of those points that are at a height which counts.
  void Mark(std::span<const Eigen::Vector3d> points, PlaneGrid<Occupancy>& grid) const;
  void Mark(const LiveObstaclePoints& live, PlaneGrid<Occupancy>& grid) const;

  PlaneGrid<Occupancy> cells;
  HeightBand band;  // With a ground, its heights are above that.
  std::optional<Ground> ground;
  // Unless a band was given, what a laser sees is in its robot's way at any height.
  bool takes_all_lasers = false;
};

// Returns the heights that `space` must cover for Flatten, with the x and y of `box`.
Eigen::AlignedBox3d ColumnOver(Eigen::AlignedBox3d box, const std::optional<HeightBand>& band,
                               double cell_m);

// Both boxes are finite and in the frame of `space`. The result covers `padded`, and has free cells
// only in `wanted`. Without a band it goes by the floor, which FindFloorTrack has found.
absl::StatusOr<OccupancyPlane> Flatten(MergedOccupancy& space, const Eigen::AlignedBox3d& padded,
                                       const Eigen::AlignedBox3d& wanted,
                                       const std::optional<HeightBand>& band,
                                       std::span<const Eigen::Vector3d> floor_track);

}  // namespace voxhub
