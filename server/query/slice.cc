#include "server/query/slice.h"

#include <algorithm>
#include <cmath>
#include <opencv2/imgproc.hpp>
#include "proto/status/errors.h"
#include "proto/status/macros.h"

namespace voxhub {
namespace {

// 150 MB while it is made.
constexpr double kMaxCells = 1 << 24;
// In the whole band, which is searched block by block.
constexpr double kMaxVolumeCells = 1 << 30;

// The cells of the plane that a box reaches into.
cv::Rect RectOf(const Eigen::AlignedBox3d& box, double cell_m) {
  // A box that ends on the edge of a cell does not reach into the next.
  const double slack_m = 1e-6 * cell_m;
  const CellIndex low = CellAt(box.min().array() + slack_m, cell_m);
  const CellIndex high = CellAt(box.max().array() - slack_m, cell_m).max(low);
  return {cv::Point(low.x(), low.y()), cv::Point(high.x() + 1, high.y() + 1)};
}

// Each cell of the plane from the cells above it. Free space counts only in `wanted`.
cv::Mat1b Flatten(MergedOccupancy& space, const Eigen::AlignedBox3d& padded,
                  const Eigen::AlignedBox3d& wanted) {
  const cv::Rect rect = RectOf(padded, space.cell_m());
  // Whole cells along x and y.
  const auto widened = [&space](Eigen::AlignedBox3d box) {
    box.min().head<2>().array() -= space.cell_m();
    box.max().head<2>().array() += space.cell_m();
    return box;
  };
  cv::Mat1b plane(rect.size(), 0);
  // What stands on the floor may hide its own back and top, but not be missing from the lowest
  // layer. So that one counts for all.
  const auto lowest = static_cast<int>(std::ceil(padded.min().z() / space.cell_m() - 0.5));
  const int layers =
      static_cast<int>(std::floor(padded.max().z() / space.cell_m() - 0.5)) - lowest + 1;
  cv::Mat1w free_layers(rect.size(), 0);
  ForBlocksIn(padded, space.cell_m(), [&](const BlockIndex& index) {
    space.Trim();
    if (!space.Touches(BoxOf(index, space.cell_m()))) return;
    const auto cells = space.Cells(index, widened(padded), widened(wanted));
    for (int offset = 0; offset < kBlockCells; ++offset) {
      const CellIndex cell = CellIn(index, offset);
      if (!rect.contains({cell.x(), cell.y()})) continue;
      const cv::Point place = cv::Point(cell.x(), cell.y()) - rect.tl();
      if (cells[offset] == Occupancy::kFree) free_layers(place) += cell.z() <= lowest ? layers : 1;
      if (cells[offset] == Occupancy::kOccupied || 3 * free_layers(place) > 2 * layers)
        plane(place) = std::max(plane(place), static_cast<uint8_t>(cells[offset]));
    }
  });
  return plane;
}

}  // namespace

absl::StatusOr<Slice> MakeSlice(const Map& map, Region region, HeightBand band,
                                double max_distance_m) {
  Slice slice{CellSizeM(map.voxel_size_m())};
  // It must hold the centres of a layer of cells.
  const double lack_m = std::max(slice.cell_m - (band.max_z - band.min_z), 0.0) / 2;
  Eigen::AlignedBox3d padded = Grown(region.box, max_distance_m);
  padded.min().z() = region.box.min().z() = band.min_z - lack_m;
  padded.max().z() = region.box.max().z() = band.max_z + lack_m;
  MergedOccupancy space(map, {padded, region.component});
  padded.clamp(space.bounds().known);
  const Eigen::AlignedBox3d wanted = region.box.intersection(padded);
  if (wanted.isEmpty()) return slice;
  const Eigen::Array3d sides = padded.sizes().array() / slice.cell_m + 1;
  if (sides.head<2>().prod() > kMaxCells || sides.prod() > kMaxVolumeCells) {
    return Invalid("a slice of ", std::round(padded.sizes().x()), " by ",
                   std::round(padded.sizes().y()), " by ", std::round(padded.sizes().z()),
                   " m has too many cells; give a smaller region or band");
  }

  const cv::Mat1b plane = Flatten(space, padded, wanted);
  RETURN_IF_ERROR(space.status());
  cv::Mat1f distance_cells;
  cv::distanceTransform(plane != static_cast<int>(Occupancy::kOccupied), distance_cells,
                        cv::DIST_L2, cv::DIST_MASK_PRECISE);

  const cv::Rect whole = RectOf(padded, slice.cell_m);
  const cv::Rect rect = RectOf(wanted, slice.cell_m) & whole;
  slice.origin = Eigen::Vector2d(rect.x, rect.y) * slice.cell_m;
  slice.occupancy = {rect.width, rect.height};
  slice.distance_m = {rect.width, rect.height};
  for (int y = 0; y < rect.height; ++y) {
    for (int x = 0; x < rect.width; ++x) {
      const cv::Point cell = cv::Point(x, y) + rect.tl() - whole.tl();
      slice.occupancy.at(x, y) = static_cast<Occupancy>(plane(cell));
      slice.distance_m.at(x, y) =
          static_cast<float>(std::min(distance_cells(cell) * slice.cell_m, max_distance_m));
    }
  }
  return slice;
}

}  // namespace voxhub
