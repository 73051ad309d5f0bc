#pragma once

#include <Eigen/Geometry>

#include <map>
#include <memory>
#include <optional>
#include <vector>

#include "gpu/mesher.h"
#include "server/map/map.h"
#include "server/map/tile_cache.h"

namespace voxhub {

struct TileUpdate {
  struct Tile {
    TileId id;
    uint64_t version = 0;
    std::shared_ptr<const gpu::Mesh> mesh;
  };
  std::map<SubmapId, Eigen::Isometry3d> map_T_submaps;
  std::vector<Tile> tiles;
  std::vector<TileId> removed;
  bool caught_up = false;
};

// Keeps one reader's tiles of a region up to date. It works in rounds: it goes through the submaps,
// with one in memory at a time, and sends each tile that the reader lacks as it is by the time that
// its turn comes.
class TileStreamer {
 public:
  explicit TileStreamer(std::shared_ptr<Map> map, TrajectoryId component = {});

  // Starts a new round.
  void SetRegion(const Eigen::AlignedBox3d& box);
  // Returns a message's worth of the round. The last one is `caught_up`.
  absl::StatusOr<TileUpdate> Next();

 private:
  struct Sent {
    uint64_t version = 0;
    bool shown = false;  // Empty tiles are not.
  };
  // What the reader has of a submap.
  struct Copy {
    uint32_t generation = 0;
    std::optional<Eigen::Isometry3d> map_T_submap;  // Once it has a tile.
    std::map<TileId, Sent> tiles;
    // Where the submap lay when all of it was sent, if it was finished by then.
    std::optional<Eigen::Isometry3d> settled_at;
  };

  void DropReplaced(const std::vector<SubmapRef>& submaps, TileUpdate& update);
  // Goes on from the cursor, until the update is full. Returns whether it got to the end.
  absl::StatusOr<bool> Send(const SubmapRef& submap, Copy& copy, TileUpdate& update);
  static void Place(const SubmapRef& submap, Copy& copy, TileUpdate& update);

  const std::shared_ptr<Map> map_;
  const std::unique_ptr<gpu::Device> device_;
  gpu::Mesher mesher_;
  Region region_;
  TileId cursor_;  // The round has dealt with all before it.
  std::map<SubmapId, Copy> copies_;
};

}  // namespace voxhub
