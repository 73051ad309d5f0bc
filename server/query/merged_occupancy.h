#pragma once

#include <Eigen/Geometry>
#include <array>
#include <memory>
#include <unordered_map>
#include <vector>
#include "absl/hash/hash.h"
#include "absl/status/status.h"
#include "server/map/layers/occupancy.h"
#include "server/map/map.h"

namespace voxhub {

// The numbers are those of voxhub.v1.Occupancy.
enum class Occupancy : uint8_t { kUnknown = 0, kFree = 1, kOccupied = 2 };

// The Spaces of all submaps in a region as one, in the map's frame. It lives for one request and is
// put together block by block, so a loop closure leaves nothing behind that is out of date.
class MergedOccupancy {
 public:
  struct PlacedSurfel {
    Eigen::Vector3d centre;
    Eigen::Vector3d normal;  // See Surfel.
  };
  struct Block {
    bool IsFree(const Eigen::Vector3d& point) const;

    std::vector<PlacedSurfel> surfels;
    Eigen::AlignedBox3d bounds;     // Of their centres.
    std::vector<PlacedSurfel> rim;  // Those in the cells around it.
    // The submaps that have free space here, each with its submap_T_map.
    std::vector<std::pair<OccupancyPtr, Eigen::Isometry3d>> free_space;
  };

  MergedOccupancy(const Map& map, const Region& region);

  double cell_m() const { return cell_m_; }
  // Of the submaps that touch the region. Both may be empty.
  const SubmapBounds& bounds() const { return bounds_; }
  // Whether any of them knows anything of the box.
  bool Touches(const Eigen::AlignedBox3d& box) const;

  // Good until the next Trim.
  const Block& BlockAt(const BlockIndex& index);
  // Forgets its blocks if they have grown many.
  void Trim();

  // By OffsetOf. A surface makes a cell occupied if it is in `box`, and free space makes it free if
  // the cell's centre is in `free_box`.
  std::array<Occupancy, kBlockCells> Cells(const BlockIndex& index, const Eigen::AlignedBox3d& box,
                                           const Eigen::AlignedBox3d& free_box);

  // An error if a submap could not be read, and is missing from the answers.
  const absl::Status& status() const { return status_; }

 private:
  Block Assemble(const BlockIndex& index);

  const double cell_m_;
  const std::unique_ptr<gpu::Device> device_;
  const std::vector<SubmapRef> submaps_;
  SubmapBounds bounds_{{}, {}};
  std::vector<OccupancyPtr> spaces_;  // Of each submap, once it is needed.
  std::unordered_map<BlockIndex, Block, absl::Hash<BlockIndex>> blocks_;
  size_t held_bytes_ = 0;
  absl::Status status_;
};

}  // namespace voxhub
