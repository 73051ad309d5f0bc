#include "server/query/point_query.h"

#include <algorithm>
#include <cmath>
#include <map>
#include "proto/status/macros.h"
#include "server/query/keep_out_zones.h"

namespace voxhub {
namespace {

using Eigen::Vector3d;

// The blocks with surfaces around one block, shell by shell and only as far as its points need.
class Surroundings {
 public:
  Surroundings(MergedOccupancy& space, const BlockIndex& home)
      : space_(space), home_(home), radius_m_(space.cell_m() / 2) {}

  // The point of a patch that is nearest to `point`.
  Vector3d FootOn(const MergedOccupancy::PlacedSurfel& surfel, const Vector3d& point) const {
    const Vector3d offset = point - surfel.centre;
    const Vector3d across = offset - offset.dot(surfel.normal) * surfel.normal;
    return surfel.centre + across * (radius_m_ / std::max(across.norm(), radius_m_));
  }

  // Null if none is within the distance.
  const MergedOccupancy::PlacedSurfel* NearestTo(const Vector3d& point, double distance_m) {
    const MergedOccupancy::PlacedSurfel* nearest = nullptr;
    double reach_m = distance_m + radius_m_;
    ForSurfels(point, reach_m, [&](const MergedOccupancy::PlacedSurfel& surfel) {
      const double with_m = (point - FootOn(surfel, point)).norm() + radius_m_;
      if (with_m >= reach_m) return;
      reach_m = with_m;
      nearest = &surfel;
    });
    return nearest;
  }

  // By all patches that are about as near as the nearest, since noise may have turned that one.
  bool IsBehind(const Vector3d& point, double distance_m) {
    // A point beside the edge of a surface is not behind it.
    constexpr double kMinSteepness = 0.3;
    double sum_m = 0;
    ForSurfels(point, distance_m + 2 * radius_m_, [&](const MergedOccupancy::PlacedSurfel& surfel) {
      sum_m += surfel.normal.dot(point - surfel.centre) + kMinSteepness * distance_m;
    });
    return sum_m < 0;
  }

 private:
  // Those whose centres are within `reach_m`, which `visit` may lower.
  template <typename Visit>
  void ForSurfels(const Vector3d& point, const double& reach_m, const Visit& visit) {
    const Eigen::AlignedBox3d home = BoxOf(home_, space_.cell_m());
    const double to_edge_m =
        std::min((point - home.min()).minCoeff(), (home.max() - point).minCoeff());
    for (int shell = 0; (shell - 1) * home.sizes().x() + to_edge_m < reach_m; ++shell) {
      for (const MergedOccupancy::Block* block : Shell(shell)) {
        if (block->bounds.exteriorDistance(point) > reach_m) continue;
        for (const MergedOccupancy::PlacedSurfel& surfel : block->surfels) {
          if ((point - surfel.centre).squaredNorm() <= reach_m * reach_m) visit(surfel);
        }
      }
    }
  }

  const std::vector<const MergedOccupancy::Block*>& Shell(int shell) {
    if (shell < std::ssize(shells_)) return shells_[shell];
    std::vector<const MergedOccupancy::Block*>& blocks = shells_.emplace_back();
    const double cell_m = space_.cell_m();
    const Eigen::AlignedBox3d reach =
        Grown(BoxOf(home_, cell_m), (shell * kBlockSide - 1) * cell_m);
    ForBlocksIn(reach.intersection(Grown(space_.bounds().surface, kBlockSide * cell_m)), cell_m,
                [&](const BlockIndex& index) {
                  if ((CellIndex(index.data()) - CellIndex(home_.data())).abs().maxCoeff() != shell)
                    return;
                  if (const MergedOccupancy::Block& block = space_.BlockAt(index);
                      !block.surfels.empty())
                    blocks.push_back(&block);
                });
    return blocks;
  }

  MergedOccupancy& space_;
  const BlockIndex home_;
  const double radius_m_;
  std::vector<std::vector<const MergedOccupancy::Block*>> shells_;
};

PointAnswer Answer(Surroundings& surroundings, const Vector3d& point, bool seen_free,
                   double max_distance_m, double cell_m) {
  PointAnswer answer{max_distance_m, Vector3d::Zero(),
                     seen_free ? Occupancy::kFree : Occupancy::kUnknown};
  const MergedOccupancy::PlacedSurfel* surfel = surroundings.NearestTo(point, max_distance_m);
  if (surfel == nullptr) return answer;

  const Vector3d away = point - surroundings.FootOn(*surfel, point);
  const double height_m = away.dot(surfel->normal);
  const double sign = !seen_free && surroundings.IsBehind(point, away.norm()) ? -1 : 1;
  answer.distance_m = sign * away.norm();
  answer.gradient = away.isZero(1e-9) ? Vector3d::UnitZ() : Vector3d(sign * away.normalized());
  // Round patches leave gaps between them, which the surface has not.
  const bool over_surface =
      !surfel->normal.isZero() && (away - height_m * surfel->normal).norm() < cell_m / 2;
  if (over_surface)
    answer.gradient = sign * height_m < -cell_m / 2 ? -surfel->normal : surfel->normal;

  const double gap_m = over_surface ? sign * std::abs(height_m) : answer.distance_m;
  if (gap_m >= -cell_m && gap_m <= cell_m / 2) {
    answer.occupancy = Occupancy::kOccupied;
  } else if (over_surface && gap_m > 0 && gap_m <= 1.5 * cell_m) {
    answer.occupancy = Occupancy::kFree;  // Carving stops short of a surface.
  }
  return answer;
}

}  // namespace

absl::StatusOr<std::vector<PointAnswer>> QueryPoints(const Map& map, TrajectoryId component,
                                                     std::span<const Vector3d> points,
                                                     double max_distance_m,
                                                     const PlanningOptions& options) {
  const double cell_m = options.cell_m.value_or(CellSizeM(map.voxel_size_m()));
  Eigen::AlignedBox3d bounds;
  std::map<BlockIndex, std::vector<size_t>> groups;
  for (size_t i = 0; i < points.size(); ++i) {
    bounds.extend(points[i]);
    groups[BlockOf(CellAt(points[i], cell_m))].push_back(i);
  }
  const Region region{Grown(bounds, max_distance_m), ComponentNamed(map, component)};
  MergedOccupancy space(map, region, cell_m);
  space.AddPoints(FindLiveObstacles(options, region, space).points);
  std::vector<PointAnswer> answers(points.size(), {max_distance_m});
  for (const auto& [index, members] : groups) {
    if (!space.Touches(Grown(BoxOf(index, cell_m), max_distance_m))) continue;
    space.Trim();
    const MergedOccupancy::Block& home = space.BlockAt(index);
    Surroundings surroundings(space, index);
    for (const size_t i : members)
      answers[i] = Answer(surroundings, points[i], home.IsFree(points[i]), max_distance_m, cell_m);
  }
  RETURN_IF_ERROR(space.status());
  ASSIGN_OR_RETURN(const KeepOutZones zones,
                   KeepOutZones::Read(map, region.component, /*flushes=*/false));
  for (size_t i = 0; i < points.size(); ++i) {
    const auto [distance_m, gradient] = zones.NearestTo(points[i]);
    if (distance_m <= 0) answers[i].occupancy = Occupancy::kOccupied;
    if (distance_m < answers[i].distance_m)
      answers[i] = {distance_m, gradient, answers[i].occupancy};
  }
  return answers;
}

}  // namespace voxhub
