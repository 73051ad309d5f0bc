#include "server/query/permanent_costmap.h"

#include <algorithm>

#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "proto/steady_clock.h"
#include "server/query/floor_survey.h"
#include "server/query/keep_out_zones.h"

namespace voxhub {

absl::StatusOr<BlockRange> BlockRange::Covering(Eigen::AlignedBox3d box,
                                                const CostmapOptions& options) {
  constexpr double kMaxPlaneCells = 1 << 20;
  constexpr double kMaxFieldCells = 1 << 23;
  constexpr double kFarthestCells = 1 << 28;
  const double cell_m = options.planning.cell_m.value();
  if (!options.with_distance_field) box.min().z() = box.max().z() = 0;
  if (!(box.min().cwiseAbs().cwiseMax(box.max().cwiseAbs()).maxCoeff() < kFarthestCells * cell_m))
    return Invalid("a costmap needs a finite region");
  const Eigen::Array3d sides =
      Grown(box, options.max_distance_m).sizes().array() / cell_m + kBlockSide;
  if (sides.head<2>().prod() > kMaxPlaneCells ||
      (options.with_distance_field && sides.prod() > kMaxFieldCells))
    return Invalid("the costmap's region has too many cells; give a smaller one, or larger cells");
  // A box that ends on the edge of a block does not reach into the next.
  const Eigen::Vector3d inside = (box.max().array() - cell_m / 2).max(box.min().array());
  return BlockRange{BlockOf(CellAt(box.min(), cell_m)), BlockOf(CellAt(inside, cell_m))};
}

absl::StatusOr<std::unique_ptr<PermanentCostmap>> PermanentCostmap::Make(
    std::shared_ptr<const Map> map, const BlockRange& range, const CostmapOptions& options) {
  const absl::Time start = SteadyNow();
  const double cell_m = options.planning.cell_m.value();
  const Eigen::AlignedBox3d wanted = range.Box(cell_m);
  const Region padded{Grown(wanted, options.max_distance_m),
                      ComponentNamed(*map, options.component)};
  Region searched{ColumnOver(padded.box, options.band, cell_m), padded.component};
  if (options.with_distance_field) searched.box.extend(padded.box);
  std::unique_ptr<PermanentCostmap> made(new PermanentCostmap{
      map, range, padded, searched, map->FindSubmaps(searched), {*map, searched, cell_m}});
  made->site = map->site();
  ASSIGN_OR_RETURN(const KeepOutZones zones,
                   KeepOutZones::Read(*map, padded.component, /*flushes=*/true));
  std::vector<Eigen::Vector3d> floor_track;
  if (!options.band) {
    ASSIGN_OR_RETURN(floor_track, FindFloorTrack(*map, searched, Eigen::Isometry3d::Identity()));
  }
  ASSIGN_OR_RETURN(made->plane,
                   Flatten(made->space, padded.box, wanted, options.band, floor_track));
  zones.Mark(made->plane);
  if (options.with_distance_field) {
    ForBlocksIn(padded.box, cell_m, [&](const BlockIndex& index) {
      made->space.Trim();
      if (!made->space.Touches(BoxOf(index, cell_m))) return;
      made->blocks[index] = made->space.Cells(index, padded.box, wanted);
      zones.Mark(index, cell_m, made->blocks[index]);
    });
  }
  RETURN_IF_ERROR(made->space.status());
  made->making_time = SteadyNow() - start;
  return made;
}

bool PermanentCostmap::IsOutdated() const {
  return site != map->site() ||
         !std::ranges::equal(submaps, map->FindSubmaps(searched),
                             [](const SubmapRef& a, const SubmapRef& b) {
                               return a.finished && a.id == b.id && a.generation == b.generation &&
                                      a.map_T_submap.matrix() == b.map_T_submap.matrix();
                             });
}

}  // namespace voxhub
