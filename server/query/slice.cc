#include "server/query/slice.h"

#include <algorithm>
#include <opencv2/imgproc.hpp>

#include "proto/status/macros.h"
#include "server/query/floor_survey.h"
#include "server/query/keep_out_zones.h"

namespace voxhub {

absl::StatusOr<Slice> MakeSlice(const Map& map, Region region, std::optional<HeightBand> band,
                                double max_distance_m, const PlanningOptions& options) {
  Slice slice{options.cell_m.value_or(CellSizeM(map.voxel_size_m()))};
  region = {ColumnOver(region.box, band, slice.cell_m), ComponentNamed(map, region.component)};
  const Region column{ColumnOver(Grown(region.box, max_distance_m), band, slice.cell_m),
                      region.component};
  std::vector<Eigen::Vector3d> floor_track;
  if (!band) {
    ASSIGN_OR_RETURN(slice.map_T_slice, FindLevelFrame(map, region.component));
    ASSIGN_OR_RETURN(
        floor_track,
        FindFloorTrack(map, slice.map_T_slice ? Region{.component = region.component} : column,
                       slice.map_T_slice.value_or(Eigen::Isometry3d::Identity())));
    if (floor_track.empty()) slice.map_T_slice.reset();
  }
  MergedOccupancy space(map, column, slice.cell_m, slice.map_T_slice);
  const LiveObstaclePoints live = FindLiveObstacles(options, column, space, slice.map_T_slice);
  Eigen::AlignedBox3d known = space.bounds().known;
  for (const Eigen::Vector3d& point : live.points) known.extend(point);
  const Eigen::AlignedBox3d padded = column.box.intersection(known);
  const Eigen::AlignedBox3d wanted = region.box.intersection(padded);
  if (wanted.isEmpty()) return slice;

  ASSIGN_OR_RETURN(OccupancyPlane plane, Flatten(space, padded, wanted, band, floor_track));
  plane.Mark(live, plane.cells);
  ASSIGN_OR_RETURN(const KeepOutZones zones,
                   KeepOutZones::Read(map, region.component, /*flushes=*/true, slice.map_T_slice));
  zones.Mark(plane);
  Image<Occupancy>& cells = plane.cells.image;
  const cv::Mat1b values(cells.height, cells.width,
                         reinterpret_cast<uint8_t*>(cells.pixels.data()));
  cv::Mat1f distance_cells;
  cv::distanceTransform(values != static_cast<int>(Occupancy::kOccupied), distance_cells,
                        cv::DIST_L2, cv::DIST_MASK_PRECISE);

  PlaneGrid<Occupancy> cut(wanted, slice.cell_m);
  slice.origin = cut.first.cast<double>() * slice.cell_m;
  slice.distance_m = {cut.image.width, cut.image.height, static_cast<float>(max_distance_m)};
  cut.ForEach([&](int x, int y, Occupancy& occupancy) {
    const Occupancy* cell = plane.cells.Find(x, y);
    if (cell == nullptr) return;
    occupancy = *cell;
    const double distance_m =
        distance_cells(y - plane.cells.first.y(), x - plane.cells.first.x()) * slice.cell_m;
    slice.distance_m.at(x - cut.first.x(), y - cut.first.y()) =
        static_cast<float>(std::min(distance_m, max_distance_m));
  });
  slice.occupancy = std::move(cut.image);
  return slice;
}

}  // namespace voxhub
