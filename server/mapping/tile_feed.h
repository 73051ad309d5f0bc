#pragma once

#include <Eigen/Geometry>
#include <deque>
#include <map>
#include <memory>
#include <vector>

#include "gpu/mesher.h"
#include "server/mapping/map.h"
#include "server/mapping/tile_cache.h"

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

// Keeps one reader's tiles of a region up to date. It works in rounds: it lists what the reader
// lacks, and then sends each of those tiles as it is by the time that its turn comes.
class TileFeed {
 public:
  explicit TileFeed(std::shared_ptr<Map> map, TrajectoryId component = {});

  // Starts a new round.
  void SetRegion(const Eigen::AlignedBox3d& box);
  // Returns a message's worth of the round. The last one is `caught_up`.
  TileUpdate Next();

 private:
  struct Source {
    PlacedSubmap submap;
    std::shared_ptr<const TileIndex> index;
  };
  struct Sent {
    uint64_t version = 0;
    bool shown = false;  // Empty tiles are not.
  };

  void StartRound(const std::map<SubmapId, Source>& sources, TileUpdate& update);
  void Place(const PlacedSubmap& submap, TileUpdate& update);

  const std::shared_ptr<Map> map_;
  const std::unique_ptr<gpu::Device> device_;
  gpu::Mesher mesher_;
  Region region_;
  std::deque<TileId> round_;
  std::map<TileId, Sent> sent_;
  std::map<SubmapId, uint32_t> generations_;  // As of the start of the round.
  std::map<SubmapId, Eigen::Isometry3d> placed_;
};

}  // namespace voxhub
