#include "server/query/merged_lasers.h"

#include "server/map/layers/cells.h"

namespace voxhub {

void MergedLasers::Add(const PlacedScanLayer& placed, const Eigen::AlignedBox3d& box) {
  for (const LaserGrid& grid : placed.layer->lasers) {
    const Eigen::AlignedBox3d bounds = Transformed(grid.Bounds(), placed.frame_T_submap);
    if (!bounds.intersects(box)) continue;
    planes_.push_back(
        {{placed.layer, &grid}, (placed.frame_T_submap * grid.submap_T_plane()).inverse(), bounds});
  }
}

std::vector<MergedLasers::Wall> MergedLasers::WallsIn(const Eigen::AlignedBox3d& box) const {
  // A laser that is higher or lower may pass over a thing, and has no vote on it.
  constexpr double kSameHeightM = 0.1;
  std::vector<Wall> walls;
  for (const Plane& own : planes_) {
    const Eigen::Isometry3d frame_T_plane = own.plane_T_frame.inverse();
    for (const LaserGrid::Hit& hit :
         own.grid->OccupiedIn(box.intersection(own.bounds).transformed(own.plane_T_frame))) {
      const Eigen::Vector3d point = frame_T_plane * Eigen::Vector3d(hit.mean.x(), hit.mean.y(), 0);
      if (!box.contains(point)) continue;
      int votes = 0;
      for (const Plane& other : planes_) {
        const Eigen::Vector3d in_other = other.plane_T_frame * point;
        if (std::abs(in_other.z()) > kSameHeightM) continue;
        const int log_odds = other.grid->LogOddsAt(in_other.head<2>().cast<float>());
        votes += log_odds > 0 ? 1 : log_odds < 0 ? -1 : 0;
      }
      if (votes < 0) continue;
      walls.push_back({point, frame_T_plane.linear().leftCols<2>() * hit.Normal().cast<double>()});
    }
  }
  return walls;
}

bool MergedLasers::IsFree(const Eigen::Vector3d& point, double reach_m) const {
  int log_odds = 0;
  for (const Plane& plane : planes_) {
    const Eigen::Vector3d own = plane.plane_T_frame * point;
    if (std::abs(own.z()) <= reach_m)
      log_odds += plane.grid->LogOddsAt(own.head<2>().cast<float>());
  }
  return log_odds < 0;
}

void MergedLasers::ForFreeCells(const Eigen::AlignedBox3d& box, double cell_m,
                                absl::FunctionRef<void(int x, int y)> visit) const {
  for (const auto& [grid, plane_T_frame, bounds] : planes_) {
    const CellIndex low = CellAt(box.min().cwiseMax(bounds.min()), cell_m);
    const CellIndex high = CellAt(box.max().cwiseMin(bounds.max()), cell_m);
    for (int y = low.y(); y <= high.y(); ++y) {
      for (int x = low.x(); x <= high.x(); ++x) {
        Eigen::Vector3d point = CentreOf({x, y, 0}, cell_m);
        point.z() = bounds.center().z();
        if (grid->LogOddsAt((plane_T_frame * point).head<2>().cast<float>()) < 0) visit(x, y);
      }
    }
  }
}

}  // namespace voxhub
