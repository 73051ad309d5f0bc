#include "server/query/occupancy_plane.h"

#include <algorithm>
#include <cmath>

#include "proto/status/errors.h"
#include "proto/status/macros.h"

namespace voxhub {
namespace {

using Eigen::AlignedBox3d;
using Eigen::Vector3d;

// The floor's own noise stays below the first, and most robots pass under the second.
constexpr HeightBand kAboveFloor{0.15, 1.5};

absl::Status CheckCellCount(const AlignedBox3d& box, double cell_m) {
  // A slice takes some 150 MB while it is made.
  constexpr double kMaxCells = 1 << 24;
  // All heights are searched block by block.
  constexpr double kMaxVolumeCells = 1 << 30;
  const Eigen::Array3d sides = box.sizes().array() / cell_m + 1;
  if (sides.head<2>().prod() <= kMaxCells && sides.prod() <= kMaxVolumeCells)
    return absl::OkStatus();
  return Invalid("a slice of ", std::round(box.sizes().x()), " by ", std::round(box.sizes().y()),
                 " by ", std::round(box.sizes().z()),
                 " m has too many cells; give a smaller region or band");
}

// Returns the box with whole cells along x and y.
AlignedBox3d Widened(AlignedBox3d box, double cell_m) {
  box.min().head<2>().array() -= cell_m;
  box.max().head<2>().array() += cell_m;
  return box;
}

AlignedBox3d WithHeights(AlignedBox3d box, double min_z, double max_z) {
  box.min().z() = min_z;
  box.max().z() = max_z;
  return box;
}

void FlattenBand(MergedOccupancy& space, const AlignedBox3d& padded, const AlignedBox3d& wanted,
                 PlaneGrid<Occupancy>& plane) {
  const double cell_m = space.cell_m();
  // What stands on the floor may hide its own back and top, but not be missing from the lowest
  // layer. So that one counts for all.
  const auto lowest = static_cast<int>(std::ceil(padded.min().z() / cell_m - 0.5));
  const int layers = static_cast<int>(std::floor(padded.max().z() / cell_m - 0.5)) - lowest + 1;
  PlaneGrid<uint16_t> free_layers(padded, cell_m);
  ForBlocksIn(padded, cell_m, [&](const BlockIndex& index) {
    space.Trim();
    if (!space.Touches(BoxOf(index, cell_m))) return;
    const auto cells = space.Cells(index, Widened(padded, cell_m), Widened(wanted, cell_m));
    for (int offset = 0; offset < kBlockCells; ++offset) {
      const CellIndex cell = CellIn(index, offset);
      Occupancy* occupancy = plane.Find(cell.x(), cell.y());
      if (occupancy == nullptr) continue;
      uint16_t& count = *free_layers.Find(cell.x(), cell.y());
      if (cells[offset] == Occupancy::kFree) count += cell.z() <= lowest ? layers : 1;
      if (cells[offset] == Occupancy::kOccupied || 3 * count > 2 * layers)
        *occupancy = std::max(*occupancy, cells[offset]);
    }
  });
}

// Returns a grid like `like` in which the cells along the track are 1.
PlaneGrid<uint8_t> CellsOfTrack(std::span<const Vector3d> floor_track,
                                const PlaneGrid<Occupancy>& like) {
  // No robot is much narrower, and a person is about as wide.
  constexpr double kTrackRadiusM = 0.25;
  PlaneGrid<uint8_t> track = like.Alike<uint8_t>();
  const auto reach = static_cast<int>(std::ceil(kTrackRadiusM / track.cell_m));
  for (const Vector3d& point : floor_track) {
    const CellIndex middle = CellAt(point, track.cell_m);
    for (int y = middle.y() - reach; y <= middle.y() + reach; ++y) {
      for (int x = middle.x() - reach; x <= middle.x() + reach; ++x) {
        uint8_t* cell = track.Find(x, y);
        const double aside_m = (CentreOf({x, y, 0}, track.cell_m) - point).head<2>().norm();
        if (cell != nullptr && aside_m <= kTrackRadiusM) *cell = 1;
      }
    }
  }
  return track;
}

// The track is free of what floats above it, such as the hands of who carried the camera, if that
// is small or reaches nowhere beyond the track. A table that the camera was held over stays, and so
// does what was put there later.
void ClearFloatingOnTrack(const PlaneGrid<uint8_t>& track, const PlaneGrid<Occupancy>& standing,
                          PlaneGrid<Occupancy>& plane) {
  constexpr double kMaxFloatingM2 = 0.15;
  for (const std::vector<Eigen::Array2i>& cells :
       plane.ConnectedComponents([](Occupancy cell) { return cell == Occupancy::kOccupied; })) {
    const auto is_on_track = [&track](const Eigen::Array2i& cell) {
      return *track.Find(cell.x(), cell.y()) != 0;
    };
    const auto stands = [&standing](const Eigen::Array2i& cell) {
      return *standing.Find(cell.x(), cell.y()) == Occupancy::kOccupied;
    };
    const bool is_small = cells.size() * plane.cell_m * plane.cell_m <= kMaxFloatingM2;
    const bool is_over_track = is_small ? std::ranges::any_of(cells, is_on_track)
                                        : std::ranges::all_of(cells, is_on_track);
    if (!is_over_track || std::ranges::any_of(cells, stands)) continue;
    for (const Eigen::Array2i& cell : cells) *plane.Find(cell.x(), cell.y()) = Occupancy::kFree;
  }
}

void MarkBand(const Vector3d& point, const std::optional<Ground>& ground, const HeightBand& band,
              PlaneGrid<Occupancy>& grid) {
  Occupancy* cell = grid.Under(point);
  const GroundCell* floor = ground ? ground->Under(point) : nullptr;
  if (cell == nullptr || (ground && floor == nullptr)) return;
  const double height_m = point.z() - (floor != nullptr ? floor->height_m : 0);
  if (height_m >= band.min_z && height_m <= band.max_z) *cell = Occupancy::kOccupied;
}

void FlattenAboveFloor(MergedOccupancy& space, const AlignedBox3d& padded,
                       const AlignedBox3d& wanted, std::span<const Vector3d> floor_track,
                       OccupancyPlane& plane) {
  constexpr HeightBand kStanding{kAboveFloor.min_z, 0.6};
  // Where no floor was seen, a cell is free if it was seen through at this height.
  constexpr double kProbeHeightM = 0.25;
  const double cell_m = space.cell_m();
  const AlignedBox3d free_box = Widened(wanted, cell_m);
  const PlaneGrid<uint8_t> track = CellsOfTrack(floor_track, plane.cells);
  plane.cells.ForEach([&](int x, int y, Occupancy& occupancy) {
    if (*track.Find(x, y) != 0) {
      occupancy = Occupancy::kFree;
      return;
    }
    Vector3d probe = CentreOf({x, y, 0}, cell_m);
    const GroundCell* ground = plane.ground->Under(probe);
    if (ground == nullptr) return;
    probe.z() = ground->height_m + kProbeHeightM;
    if (ground->is_drop) {
      occupancy = Occupancy::kOccupied;
    } else if (ground->is_seen || (free_box.contains(probe) && space.IsFree(probe))) {
      occupancy = Occupancy::kFree;
    }
  });
  PlaneGrid<Occupancy> standing = plane.cells.Alike<Occupancy>();
  ForBlocksIn(padded, cell_m, [&](const BlockIndex& index) {
    space.Trim();
    if (!space.Touches(BoxOf(index, cell_m))) return;
    for (const MergedOccupancy::PlacedSurfel& surfel : space.BlockAt(index).surfels)
      ForPointsOf(surfel, cell_m, [&](const Vector3d& point) {
        MarkBand(point, plane.ground, plane.band, plane.cells);
        MarkBand(point, plane.ground, kStanding, standing);
      });
  });
  ClearFloatingOnTrack(track, standing, plane.cells);
}

void FlattenLasers(MergedOccupancy& space, const AlignedBox3d& column, const AlignedBox3d& wanted,
                   PlaneGrid<Occupancy>& plane) {
  const MergedLasers lasers = space.LasersIn(column);
  if (lasers.empty()) return;
  const AlignedBox3d free_box = Widened(wanted, plane.cell_m);
  lasers.ForFreeCells(free_box, plane.cell_m, [&plane](int x, int y) {
    if (Occupancy* cell = plane.Find(x, y)) *cell = std::max(*cell, Occupancy::kFree);
  });
  for (const MergedLasers::Wall& wall : lasers.WallsIn(Widened(column, plane.cell_m))) {
    if (Occupancy* cell = plane.Under(wall.point)) *cell = Occupancy::kOccupied;
  }
}

}  // namespace

void OccupancyPlane::Mark(std::span<const Vector3d> points, PlaneGrid<Occupancy>& grid) const {
  for (const Vector3d& point : points) MarkBand(point, ground, band, grid);
}

void OccupancyPlane::Mark(const LiveObstaclePoints& live, PlaneGrid<Occupancy>& grid) const {
  Mark(live.points, grid);
  for (const Vector3d& point : live.of_lasers) {
    if (Occupancy* cell = grid.Under(point); cell != nullptr && takes_all_lasers)
      *cell = Occupancy::kOccupied;
  }
}

AlignedBox3d ColumnOver(AlignedBox3d box, const std::optional<HeightBand>& band, double cell_m) {
  if (!band) return WithHeights(box, Everywhere().min().z(), Everywhere().max().z());
  // It must hold the centres of a layer of cells.
  const double lack_m = std::max(cell_m - (band->max_z - band->min_z), 0.0) / 2;
  return WithHeights(box, band->min_z - lack_m, band->max_z + lack_m);
}

absl::StatusOr<OccupancyPlane> Flatten(MergedOccupancy& space, const AlignedBox3d& padded,
                                       const AlignedBox3d& wanted,
                                       const std::optional<HeightBand>& band,
                                       std::span<const Vector3d> floor_track) {
  // The floor may go on so far above and below the track, and show a drop so much deeper.
  constexpr double kMaxRiseM = 1;
  constexpr double kMaxDropM = 3;
  const double cell_m = space.cell_m();
  const bool has_floor = !band && !floor_track.empty();
  AlignedBox3d column = ColumnOver(padded, band.value_or(HeightBand()), cell_m);
  OccupancyPlane plane{
      .band = has_floor ? kAboveFloor : HeightBand{column.min().z(), column.max().z()},
      .takes_all_lasers = !band};
  if (has_floor) {
    const auto [lowest, highest] =
        std::ranges::minmax(floor_track, {}, [](const Vector3d& point) { return point.z(); });
    column =
        WithHeights(padded, lowest.z() - kMaxDropM, highest.z() + kMaxRiseM + kAboveFloor.max_z);
  }
  const AlignedBox3d known =
      WithHeights(column, std::max(column.min().z(), space.bounds().known.min().z()),
                  std::min(column.max().z(), space.bounds().known.max().z()));
  RETURN_IF_ERROR(CheckCellCount(known.isEmpty() ? WithHeights(column, 0, 0) : known, cell_m));
  plane.cells = {WithHeights(padded, 0, 0), cell_m};
  if (has_floor) {
    plane.ground = GrowGround(space, known.isEmpty() ? column : known, floor_track);
    FlattenAboveFloor(space, known, WithHeights(wanted, column.min().z(), column.max().z()),
                      floor_track, plane);
  } else if (!known.isEmpty()) {
    FlattenBand(space, known, WithHeights(wanted, known.min().z(), known.max().z()), plane.cells);
  }
  FlattenLasers(space, band || has_floor ? column : ColumnOver(padded, band, cell_m), wanted,
                plane.cells);
  RETURN_IF_ERROR(space.status());
  return plane;
}

}  // namespace voxhub
