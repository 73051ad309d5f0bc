#pragma once

#include <Eigen/Geometry>
#include <array>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>
#include "absl/status/statusor.h"
#include "voxhub/connection.h"
#include "voxhub/types.h"

namespace voxhub::client {

// What a viewer wants at the moment.
struct Outlook {
  // Without it, each submap comes at its coarsest.
  std::optional<Eigen::Vector3d> eye;
  // A surface is refined while its triangles look larger than this.
  double cell_angle_rad = 0.004;
  // For all the tiles that the viewer holds.
  uint64_t budget_bytes = 12'000'000;
  std::optional<Eigen::AlignedBox3d> region;
  bool wants_loops = false;
  bool wants_fused = false;
};

// These four are as in proto/voxhub/v1/scene.proto, which also has the format of a packed mesh.
struct PackedTileId {
  uint32_t submap = 0;
  std::optional<std::array<int, 3>> cube;
};

struct SceneSubmap {
  struct Keyframe {
    uint32_t trajectory_id = 0;
    uint64_t frame_number = 0;
    Eigen::Vector3d position;
  };

  uint32_t id = 0;
  Eigen::Isometry3d map_T_submap;
  Eigen::AlignedBox3d bounds;
  std::optional<std::vector<Keyframe>> trail;
};

struct LiveRobot {
  std::string name;
  uint32_t trajectory_id = 0;
  uint32_t component = 0;
  TrackingState state = TrackingState::kLost;
  Eigen::Isometry3d map_T_camera;
  double rate_hz = 0;
  double moving_share = 0;
  std::optional<Movers> movers;  // Absent while nothing moves.
  // Of an articulated robot: lines from each link to its parent, two ends each.
  std::vector<Eigen::Vector3d> measured_figure;
  std::vector<Eigen::Vector3d> corrected_figure;
};

struct SceneUpdate {
  struct Tile {
    PackedTileId id;
    int detail = 0;
    std::string mesh;
  };

  std::vector<uint32_t> removed_submaps;
  std::vector<PackedTileId> removed_tiles;
  std::vector<SceneSubmap> submaps;
  std::vector<Tile> tiles;
  std::vector<LiveRobot> robots;
  std::optional<std::vector<Eigen::Vector3d>> loop_ends;
  uint32_t component = 0;
  Eigen::AlignedBox3d bounds;
  uint32_t missing_base_count = 0;
  bool more = false;
};

// For viewers: a map of any size by level of detail, and its robots. One thread at a time.
class SceneWatch {
 public:
  // Errors come with the first update. For `component`, see Connection.
  static std::unique_ptr<SceneWatch> Start(const Connection& connection, const std::string& map,
                                           uint32_t component = 0);

  virtual ~SceneWatch() = default;

  // What has changed since the last call, or as much of it as suits one message. An error ends the
  // watch.
  virtual absl::StatusOr<SceneUpdate> Next(const Outlook& outlook) = 0;
};

}  // namespace voxhub::client
