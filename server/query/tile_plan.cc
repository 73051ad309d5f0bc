#include "server/query/tile_plan.h"

#include <algorithm>
#include <cmath>

#include "server/map/layers/coarse_mesh.h"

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
double BaseBytes(const LodSummary& summary, int detail) {
  return kBytesPerTile + kBytesPerTriangle * static_cast<double>(summary.triangle_count) *
                             std::pow(4.0, kCoarseMeshDetail - detail);
}
double CubeBytes(int cells) {
  return kBytesPerTile + kBytesPerTriangle * (cells + 0.5) * std::pow(4.0, kCoarseMeshDetail) * 1.5;
}

}  // namespace

std::map<SceneTileId, PlannedTile> PlanTiles(std::span<const Candidate> submaps,
                                             const ViewRequest& request,
                                             const std::map<SceneTileId, int>& held,
                                             double voxel_m) {
  static constexpr double kNearestM = 0.3;
  constexpr double kLoyalty = 1.3;
  // Puts all bases before all else.
  constexpr double kBaseUrgency = 1e12;
  std::vector<Step> steps;
  for (const auto& [id, summary, map_T_submap] : submaps) {
    if (summary->triangle_count == 0) continue;
    const Eigen::Vector3d eye =
        map_T_submap.inverse() * request.eye.value_or(Eigen::Vector3d::Zero());
    const auto distance_m = [&eye](const Eigen::AlignedBox3d& box) {
      return std::max(box.exteriorDistance(eye), kNearestM);
    };
    const auto add = [&](const SceneTileId& tile, int detail, double urgency, double bytes) {
      const auto had = held.find(tile);
      if (had != held.end() && had->second <= detail) urgency *= kLoyalty;
      if (urgency > request.cell_angle_rad) steps.push_back({tile, {detail, urgency}, bytes});
    };
    const double base_m = distance_m(summary->bounds);
    add({id}, kCoarsestDetail, kBaseUrgency / base_m, BaseBytes(*summary, kCoarsestDetail));
    if (!request.eye) continue;
    for (int detail = kCoarsestDetail - 1; detail >= kFinestBaseDetail; --detail) {
      add({id}, detail, voxel_m * (2 << detail) / base_m,
          BaseBytes(*summary, detail) - BaseBytes(*summary, detail + 1));
    }
    for (const auto& [cube, cells] : summary->cube_cells) {
      const Eigen::AlignedBox3d box = BoundsOf(cube, voxel_m);
      if (!request.region.intersects(box.transformed(map_T_submap))) continue;
      add({id, cube}, 0, voxel_m * (1 << kFinestBaseDetail) / std::max(distance_m(box), base_m),
          CubeBytes(cells));
    }
  }

  std::ranges::stable_sort(steps, std::greater<>(),
                           [](const Step& step) { return step.tile.urgency; });
  std::map<SceneTileId, PlannedTile> plan;
  auto left_bytes = static_cast<double>(request.budget_bytes);
  for (const Step& step : steps) {
    if ((left_bytes -= step.bytes) < 0) break;
    plan[step.id] = step.tile;
  }
  return plan;
}

}  // namespace voxhub
