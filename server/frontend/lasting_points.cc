#include "server/frontend/lasting_points.h"

#include <algorithm>
#include <numeric>

#include "server/geometry/se3.h"
#include "server/map/layers/cells.h"
#include "server/sensors/reference_view.h"

namespace voxhub {
namespace {

std::array<int, 3> LastingCellOf(const Eigen::Vector3d& point) {
  constexpr double kCellM = 0.12;
  const CellIndex cell = CellAt(point, kCellM);
  return {cell.x(), cell.y(), cell.z()};
}

}  // namespace

void LastingPoints::Observe(int64_t stamp_ns, std::span<const Eigen::Vector3d> points,
                            const gpu::FreeRangeImage& free_range,
                            const Eigen::Isometry3d& map_T_camera) {
  constexpr size_t kMaxCells = 50'000;
  const Eigen::Isometry3d camera_T_map = map_T_camera.inverse();
  std::erase_if(cells_, [&](const auto& cell) {
    return IsClear(free_range, (camera_T_map * cell.second.point).template cast<float>());
  });
  for (const Eigen::Vector3d& point : points)
    cells_.try_emplace(LastingCellOf(point), Sightings{point, stamp_ns}).first->second.last_ns =
        stamp_ns;
  if (cells_.size() <= kMaxCells) return;
  const auto last_of = [](const auto& cell) { return cell.second.last_ns; };
  const int64_t oldest_ns = last_of(*std::ranges::min_element(cells_, {}, last_of));
  std::erase_if(cells_, [&](const auto& cell) {
    return last_of(cell) <= std::midpoint(oldest_ns, stamp_ns);
  });
}

double LastingPoints::DurationS(const Eigen::Vector3d& point) const {
  const auto found = cells_.find(LastingCellOf(point));
  return found == cells_.end() ? 0 : ToSeconds(found->second.last_ns - found->second.first_ns);
}

}  // namespace voxhub
