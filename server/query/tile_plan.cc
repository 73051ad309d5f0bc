#include "server/query/tile_plan.h"

#include <algorithm>
#include <cmath>

namespace voxhub {
namespace {

// One more tile, or a finer base.
struct Step {
  SceneTileId id;
  PlannedTile tile;
  double bytes = 0;
};

// Guesses, a little on the high side.
constexpr double kBytesPerTriangle = 5.5;
constexpr double kBytesPerTile = 200;
double BaseBytes(const Outline& outline, int detail) {
  return kBytesPerTile + kBytesPerTriangle * static_cast<double>(outline.triangle_count) *
                             std::pow(4.0, kOverviewDetail - detail);
}
double CubeBytes(int cells) {
  return kBytesPerTile + kBytesPerTriangle * (cells + 0.5) * std::pow(4.0, kOverviewDetail) * 1.5;
}

}  // namespace

std::map<SceneTileId, PlannedTile> PlanTiles(std::span<const Candidate> submaps,
                                             const Outlook& outlook,
                                             const std::map<SceneTileId, int>& held,
                                             double voxel_m) {
  static constexpr double kNearestM = 0.3;
  constexpr double kLoyalty = 1.3;
  // Puts all bases before all else.
  constexpr double kBaseUrgency = 1e12;
  std::vector<Step> steps;
  for (const auto& [id, outline, map_T_submap] : submaps) {
    if (outline->triangle_count == 0) continue;
    const Eigen::Vector3d eye =
        map_T_submap.inverse() * outlook.eye.value_or(Eigen::Vector3d::Zero());
    const auto distance_m = [&eye](const Eigen::AlignedBox3d& box) {
      return std::max(box.exteriorDistance(eye), kNearestM);
    };
    const auto add = [&](const SceneTileId& tile, int detail, double urgency, double bytes) {
      const auto had = held.find(tile);
      if (had != held.end() && had->second <= detail) urgency *= kLoyalty;
      if (urgency > outlook.cell_angle_rad) steps.push_back({tile, {detail, urgency}, bytes});
    };
    const double base_m = distance_m(outline->bounds);
    add({id}, kCoarsestDetail, kBaseUrgency / base_m, BaseBytes(*outline, kCoarsestDetail));
    if (!outlook.eye) continue;
    for (int detail = kCoarsestDetail - 1; detail >= kFinestBaseDetail; --detail) {
      add({id}, detail, voxel_m * (2 << detail) / base_m,
          BaseBytes(*outline, detail) - BaseBytes(*outline, detail + 1));
    }
    for (const auto& [cube, cells] : outline->cube_cells) {
      const Eigen::AlignedBox3d box = BoundsOf(cube, voxel_m);
      if (!outlook.region.intersects(box.transformed(map_T_submap))) continue;
      add({id, cube}, 0, voxel_m * (1 << kFinestBaseDetail) / std::max(distance_m(box), base_m),
          CubeBytes(cells));
    }
  }

  std::ranges::stable_sort(steps, std::greater<>(),
                           [](const Step& step) { return step.tile.urgency; });
  std::map<SceneTileId, PlannedTile> plan;
  auto left_bytes = static_cast<double>(outlook.budget_bytes);
  for (const Step& step : steps) {
    if ((left_bytes -= step.bytes) < 0) break;
    plan[step.id] = step.tile;
  }
  return plan;
}

}  // namespace voxhub
