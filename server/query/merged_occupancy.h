#pragma once

#include <Eigen/Geometry>
#include <array>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <unordered_map>
#include <vector>
#include "absl/hash/hash.h"
#include "absl/status/status.h"
#include "server/map/layers/fine_surfels.h"
#include "server/map/layers/occupancy.h"
#include "server/map/map.h"
#include "server/query/merged_lasers.h"

namespace voxhub {

// The numbers are those of voxhub.v1.Occupancy.
enum class Occupancy : uint8_t { kUnknown = 0, kFree = 1, kOccupied = 2 };

// This has the occupancy layers of all submaps in a region as one, as they lay when it was made. It
// is put together block by block, so a loop closure leaves nothing behind that is out of date.
class MergedOccupancy {
 public:
  struct PlacedSurfel {
    Eigen::Vector3d centre;
    Eigen::Vector3d normal;  // See Surfel.
  };
  // This is what one submap knows of free space.
  struct FreeLayer {
    OccupancyPtr coarse;
    std::shared_ptr<const OctreeLayer> fine;
    Eigen::Isometry3d submap_T_frame;
  };
  struct Block {
    bool IsFree(const Eigen::Vector3d& point) const;

    std::vector<PlacedSurfel> surfels;
    Eigen::AlignedBox3d bounds;         // Of their centres.
    std::vector<PlacedSurfel> rim;      // Those in the cells around it.
    std::vector<FreeLayer> free_space;  // The oldest submap comes first.
    MergedLasers lasers;
    double laser_reach_m = 0;  // A laser's free space is this thick to each side.
    // For each cell this has its surfel's place, or -1. It is empty until it is needed.
    std::vector<int16_t> surfel_places;
  };

  // The cells have the map's usual size by default. With `map_T_frame`, the region and all results
  // are in that frame, and otherwise in the map's.
  MergedOccupancy(const Map& map, const Region& region, std::optional<double> cell_m = std::nullopt,
                  const std::optional<Eigen::Isometry3d>& map_T_frame = std::nullopt);

  double cell_m() const { return cell_m_; }
  // Of the submaps that touch the region. Both may be empty.
  const SubmapBounds& bounds() const { return bounds_; }
  // Whether any of them knows anything of the box.
  bool Touches(const Eigen::AlignedBox3d& box) const;

  // Good until the next Trim.
  const Block& BlockAt(const BlockIndex& index);
  MergedLasers LasersIn(const Eigen::AlignedBox3d& box);
  // It may trim.
  bool IsFree(const Eigen::Vector3d& point);
  // Returns whether a surface passes within `tolerance_m` of the point.
  bool HasSurfaceAt(const Eigen::Vector3d& point, double tolerance_m);
  // Each point then counts as a surfel with no normal.
  void AddPoints(std::span<const Eigen::Vector3d> points);
  // Forgets its blocks if they have grown many.
  void Trim();

  // By OffsetOf. A surface makes a cell occupied if it is in `box`, and free space makes it free if
  // the cell's centre is in `free_box`.
  std::array<Occupancy, kBlockCells> Cells(const BlockIndex& index, const Eigen::AlignedBox3d& box,
                                           const Eigen::AlignedBox3d& free_box);

  // An error if a submap could not be read, and is missing from the answers.
  const absl::Status& status() const { return status_; }

 private:
  // These are the layers of one submap. The last is null at the usual size of cells.
  struct Layers {
    OccupancyPtr coarse;
    std::shared_ptr<const OctreeLayer> octree;
    std::shared_ptr<const DerivedSurfelLayer> fine_surfels;
  };

  template <typename Layer>
  std::shared_ptr<const Layer> Load(const SubmapRef& submap);
  const Layers& LayersOf(size_t submap);
  Block Assemble(const BlockIndex& index);
  const PlacedSurfel* SurfelIn(const CellIndex& cell);

  const double usual_cell_m_;
  const double cell_m_;
  const std::unique_ptr<gpu::Device> device_;
  const std::vector<SubmapRef> submaps_;
  SubmapBounds bounds_{{}, {}};
  // Each submap has these, once they are needed.
  std::vector<Layers> layers_;
  std::vector<std::shared_ptr<const ScanLayer>> scan_layers_;
  std::map<BlockIndex, std::vector<Eigen::Vector3d>> points_;
  std::unordered_map<BlockIndex, Block, absl::Hash<BlockIndex>> blocks_;
  size_t held_bytes_ = 0;
  absl::Status status_;
};

// Calls `visit` with points that mark all cells of a surfel. A submap's cells may be turned against
// the map's, and their centres alone would miss some.
template <typename Visit>
void ForPointsOf(const MergedOccupancy::PlacedSurfel& surfel, double cell_m, const Visit& visit) {
  const auto& [centre, normal] = surfel;
  visit(centre);
  if (normal.isZero()) return;
  const Eigen::Vector3d across = 0.4 * cell_m * normal.unitOrthogonal();
  for (const Eigen::Vector3d& step : {across, Eigen::Vector3d(normal.cross(across))}) {
    visit(Eigen::Vector3d(centre + step));
    visit(Eigen::Vector3d(centre - step));
  }
}

}  // namespace voxhub
