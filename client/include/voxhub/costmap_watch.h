#pragma once

#include <Eigen/Geometry>
#include <chrono>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "voxhub/connection.h"
#include "voxhub/types.h"

namespace voxhub::client {

// Cell (x, y, z) is at place (z * size.y() + y) * size.x() + x, and its lowest corner at origin +
// (x, y, z) * cell_size_m.
struct DistanceField {
  double cell_size_m = 0;
  Eigen::Vector3d origin = Eigen::Vector3d::Zero();
  Eigen::Array3i size = Eigen::Array3i::Zero();
  std::vector<Occupancy> occupancy;
  std::vector<float> distances_m;  // They run to the centre of the nearest occupied cell.
};

// This is a local copy of a region as it was at one moment. It never changes.
struct Costmap {
  // These interpolate between the cells of the plane and of the field. Outside the region, the
  // answer is unknown with a distance of 0.
  PointAnswer InPlane(const Eigen::Vector2d& point) const;
  PointAnswer InSpace(const Eigen::Vector3d& point) const;

  Slice plane;
  DistanceField field;  // It is empty unless it was asked for.
  uint32_t component = 0;
  // While the link holds, a newer one comes within about 0.25 s. Stop the robot if none does.
  std::chrono::steady_clock::time_point received;
  // It includes what the robot of the options saw up to its frame with this stamp.
  std::optional<int64_t> robot_stamp_ns;
};

struct CostmapOptions {
  // It is widened to blocks of 16 cells. Its heights count only for the distance field.
  Eigen::AlignedBox3d region;
  bool with_distance_field = false;
  std::optional<double> max_distance_m;  // It may be up to 64 cells, and is 1 m by default.
  std::optional<HeightBand> band;        // By default the server finds the floor.
  // These four are as in QueryOptions.
  uint32_t component = 0;
  std::optional<double> resolution_m;
  bool permanent = false;
  std::string robot;
  // This runs on a thread of the watch, which asks for the next update when it returns.
  std::function<void(const std::shared_ptr<const Costmap>&)> on_update;
};

// This keeps a local copy of a region's costmap up to date until it is destroyed. It outlasts
// broken links. Any thread may call it.
class CostmapWatch {
 public:
  // Returns when it has the first copy.
  static absl::StatusOr<std::unique_ptr<CostmapWatch>> Start(const Connection& connection,
                                                             const std::string& map,
                                                             CostmapOptions options);

  virtual ~CostmapWatch() = default;

  // It does not wait, and is never null.
  virtual std::shared_ptr<const Costmap> Latest() const = 0;
  virtual void SetRegion(const Eigen::AlignedBox3d& region) = 0;
  // This is UNAVAILABLE while the link is down. Any other error has ended the watch.
  virtual absl::Status status() const = 0;
};

}  // namespace voxhub::client
