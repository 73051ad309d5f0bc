#pragma once

#include <Eigen/Geometry>
#include <span>

#include "server/query/merged_occupancy.h"
#include "server/query/plane_grid.h"

namespace voxhub {

// This is a cell of an elevation map of the floor.
struct GroundCell {
  float height_m = 0;  // Where no floor was seen, it is that of the nearest that was.
  bool is_seen = false;
  bool is_drop = false;  // A surface or free space lies well below that height.
};

using Ground = PlaneGrid<GroundCell>;

// Grows the floor outwards from the track, over level surfels that no step parts from it. It so
// follows ramps and a map's drift, and stops at furniture and at stairs. `floor_track` is not
// empty.
Ground GrowGround(MergedOccupancy& space, const Eigen::AlignedBox3d& box,
                  std::span<const Eigen::Vector3d> floor_track);

}  // namespace voxhub
