#include "server/query/keep_out_zones.h"

#include <algorithm>

#include "proto/status/macros.h"
#include "server/map/anchors.h"
#include "server/query/planning_options.h"

namespace voxhub {

absl::StatusOr<KeepOutZones> KeepOutZones::Read(
    const Map& map, TrajectoryId component, bool flushes,
    const std::optional<Eigen::Isometry3d>& map_T_frame) {
  KeepOutZones zones;
  const std::shared_ptr<const Site> site = map.site();
  for (const auto& [name, anchor] : site->anchors) {
    if (!anchor.zone || !anchor.zone->keep_out) continue;
    if (std::exchange(flushes, false)) map.writer().Flush().IgnoreError();
    ASSIGN_OR_RETURN(const std::optional<PlacedAnchor> placed, PlaceAnchor(map, anchor));
    if (!placed || placed->component != ComponentNamed(map, component)) continue;
    Prism& prism = zones.prisms_.emplace_back(Prism{
        *anchor.zone,
        placed->map_T_anchor.inverse() * map_T_frame.value_or(Eigen::Isometry3d::Identity())});
    for (const Eigen::Vector2d& corner : anchor.zone->outline) prism.bounds.extend(corner);
  }
  return zones;
}

bool KeepOutZones::Prism::IsNear(const Eigen::Vector3d& point, double reach_m) const {
  return bounds.exteriorDistance((zone_T_frame * point).head<2>()) <= reach_m;
}

// A point is inside if a ray from it crosses the outline an odd number of times.
KeepOutZones::Nearest KeepOutZones::Prism::NearestToOutline(const Eigen::Vector3d& point) const {
  Eigen::Vector2d away = Eigen::Vector2d::Constant(INFINITY);
  bool is_inside = false;
  for (size_t i = 0; i < zone.outline.size(); ++i) {
    const Eigen::Vector2d& from = zone.outline[i];
    const Eigen::Vector2d edge = zone.outline[(i + 1) % zone.outline.size()] - from;
    const Eigen::Vector2d offset = point.head<2>() - from;
    const double along = edge.isZero(0) ? 0 : offset.dot(edge) / edge.squaredNorm();
    const Eigen::Vector2d gap = offset - std::clamp(along, 0.0, 1.0) * edge;
    if (gap.squaredNorm() < away.squaredNorm()) away = gap;
    if ((offset.y() < 0) != (offset.y() < edge.y()) &&
        offset.x() < edge.x() * offset.y() / edge.y())
      is_inside = !is_inside;
  }
  const double sign = is_inside ? -1 : 1;
  return {sign * away.norm(), sign * Eigen::Vector3d(away.x(), away.y(), 0).normalized()};
}

KeepOutZones::Nearest KeepOutZones::Prism::NearestTo(const Eigen::Vector3d& point) const {
  const Eigen::Vector3d own = zone_T_frame * point;
  Nearest nearest = NearestToOutline(own);
  const double rise_m = own.z() - zone.height_m / 2;
  const double beyond_m = zone.height_m > 0 ? std::abs(rise_m) - zone.height_m / 2 : -INFINITY;
  if (beyond_m > 0) {
    const Eigen::Vector3d away = std::max(nearest.distance_m, 0.0) * nearest.gradient +
                                 std::copysign(beyond_m, rise_m) * Eigen::Vector3d::UnitZ();
    nearest = {away.norm(), away.normalized()};
  }
  return {nearest.distance_m, zone_T_frame.linear().transpose() * nearest.gradient};
}

KeepOutZones::Nearest KeepOutZones::NearestTo(const Eigen::Vector3d& point) const {
  Nearest nearest;
  for (const Prism& prism : prisms_) {
    if (!prism.IsNear(point, std::max(nearest.distance_m, 0.0))) continue;
    if (const Nearest own = prism.NearestTo(point); own.distance_m < nearest.distance_m)
      nearest = own;
  }
  return nearest;
}

void KeepOutZones::Mark(OccupancyPlane& plane) const {
  const double cell_m = plane.cells.cell_m;
  for (const Prism& prism : prisms_) {
    const double middle_m =
        (prism.zone_T_frame.inverse() * Eigen::Vector3d(0, 0, prism.zone.height_m / 2)).z();
    plane.cells.ForEach([&](int x, int y, Occupancy& occupancy) {
      Eigen::Vector3d point = CentreOf({x, y, 0}, cell_m);
      point.z() = middle_m;
      // Where no floor is known, the zone counts at whatever height it is.
      const GroundCell* floor = plane.ground ? plane.ground->Under(point) : nullptr;
      const double floor_m = floor != nullptr ? floor->height_m : 0;
      if (floor != nullptr || !plane.ground)
        point.z() = std::clamp(middle_m, floor_m + plane.band.min_z, floor_m + plane.band.max_z);
      if (prism.IsNear(point, cell_m) && prism.NearestTo(point).distance_m < cell_m / 2)
        occupancy = Occupancy::kOccupied;
    });
  }
}

void KeepOutZones::Mark(const BlockIndex& index, double cell_m,
                        std::array<Occupancy, kBlockCells>& cells) const {
  const Eigen::AlignedBox3d block = BoxOf(index, cell_m);
  for (const Prism& prism : prisms_) {
    if (!prism.IsNear(block.center(), block.diagonal().norm() / 2)) continue;
    for (int offset = 0; offset < kBlockCells; ++offset) {
      if (prism.NearestTo(CentreOf(CellIn(index, offset), cell_m)).distance_m < cell_m / 2)
        cells[offset] = Occupancy::kOccupied;
    }
  }
}

}  // namespace voxhub
