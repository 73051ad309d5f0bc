#pragma once

#include <map>
#include <memory>
#include <optional>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "server/query/occupancy_plane.h"
#include "server/query/planning_options.h"

namespace voxhub {

// See voxhub.v1.WatchCostmapRequest. `planning` has a size of cells.
struct CostmapOptions {
  TrajectoryId component{};
  bool with_distance_field = false;
  double max_distance_m = 1;
  std::optional<HeightBand> band;
  PlanningOptions planning;
};

// These are the blocks from one to another.
struct BlockRange {
  bool operator==(const BlockRange&) const = default;

  // Refuses a box that is not finite or too large. Without a distance field, it has one layer.
  static absl::StatusOr<BlockRange> Covering(Eigen::AlignedBox3d box,
                                             const CostmapOptions& options);
  Eigen::AlignedBox3d Box(double cell_m) const {
    return BoxOf(first, cell_m).extend(BoxOf(last, cell_m));
  }

  BlockIndex first{};
  BlockIndex last{};
};

// This is what the map alone says of a region and of what is within the greatest distance of it.
struct PermanentCostmap {
  static absl::StatusOr<std::unique_ptr<PermanentCostmap>> Make(std::shared_ptr<const Map> map,
                                                                const BlockRange& range,
                                                                const CostmapOptions& options);
  // Returns whether the map may have changed there since.
  bool IsOutdated() const;

  std::shared_ptr<const Map> map;
  BlockRange range;
  Region padded;
  Region searched;  // It also has all heights that count for the plane.
  std::vector<SubmapRef> submaps;
  MergedOccupancy space;
  OccupancyPlane plane;
  std::map<BlockIndex, std::array<Occupancy, kBlockCells>> blocks;
  absl::Duration making_time;
  std::shared_ptr<const Site> site;
};

}  // namespace voxhub
