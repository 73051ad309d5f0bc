#pragma once

#include <Eigen/Geometry>
#include <array>
#include <optional>
#include <vector>

#include "absl/status/statusor.h"
#include "server/query/occupancy_plane.h"

namespace voxhub {

// These are the keep-out zones of one component, as they lay when they were read. Planners get
// them as solid obstacles.
class KeepOutZones {
 public:
  // With `map_T_frame` all else is in that frame. A robot's answer should not wait for a commit, so
  // it may be one behind unless it `flushes`.
  static absl::StatusOr<KeepOutZones> Read(
      const Map& map, TrajectoryId component, bool flushes,
      const std::optional<Eigen::Isometry3d>& map_T_frame = std::nullopt);

  struct Nearest {
    double distance_m = INFINITY;  // It is negative inside.
    Eigen::Vector3d gradient = Eigen::Vector3d::Zero();
  };
  Nearest NearestTo(const Eigen::Vector3d& point) const;

  // Both mark each cell that a zone reaches into.
  void Mark(OccupancyPlane& plane) const;
  void Mark(const BlockIndex& index, double cell_m,
            std::array<Occupancy, kBlockCells>& cells) const;

 private:
  struct Prism {
    Nearest NearestTo(const Eigen::Vector3d& point) const;
    // This one takes a point in the zone's own frame, and leaves heights out.
    Nearest NearestToOutline(const Eigen::Vector3d& point) const;
    bool IsNear(const Eigen::Vector3d& point, double reach_m) const;

    Zone zone;
    Eigen::Isometry3d zone_T_frame;
    Eigen::AlignedBox2d bounds;
  };

  std::vector<Prism> prisms_;
};

}  // namespace voxhub
