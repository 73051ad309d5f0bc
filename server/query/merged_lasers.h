#pragma once

#include <Eigen/Geometry>
#include <memory>
#include <vector>

#include "absl/functional/function_ref.h"
#include "server/map/layers/scan_layer.h"

namespace voxhub {

// This has the laser grids of several submaps as one. Each has a vote on each place, so that a
// passer-by of one visit does not stay.
class MergedLasers {
 public:
  struct Wall {
    Eigen::Vector3d point;
    Eigen::Vector3d normal;  // It may be zero.
  };

  // Takes those of the layer's grids that reach into the box.
  void Add(const PlacedScanLayer& placed, const Eigen::AlignedBox3d& box);
  bool empty() const { return planes_.empty(); }

  std::vector<Wall> WallsIn(const Eigen::AlignedBox3d& box) const;
  // A plane counts for the points within `reach_m` of it.
  bool IsFree(const Eigen::Vector3d& point, double reach_m) const;
  // Calls `visit` with each cell under the box that any plane has free, once or more.
  void ForFreeCells(const Eigen::AlignedBox3d& box, double cell_m,
                    absl::FunctionRef<void(int x, int y)> visit) const;

 private:
  struct Plane {
    std::shared_ptr<const LaserGrid> grid;
    Eigen::Isometry3d plane_T_frame;
    Eigen::AlignedBox3d bounds;
  };

  std::vector<Plane> planes_;
};

}  // namespace voxhub
