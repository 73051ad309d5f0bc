#pragma once

#include <gtest/gtest.h>

#include <map>
#include <set>

#include "server/query/tile_streamer.h"
#include "tests/status_matchers.h"

namespace voxhub {

// What a reader makes of its updates.
struct TileReader {
  explicit TileReader(std::shared_ptr<Map> map) : feed(std::move(map)) {}

  // Applies updates until the feed has caught up, and returns the tiles that came.
  std::set<TileId> Pull() {
    std::set<TileId> received;
    for (TileUpdate update; !update.caught_up;) {
      update = Must(feed.Next());
      for (const auto& [id, pose] : update.map_T_submaps) map_T_submaps[id] = pose;
      for (const TileId& id : update.removed) EXPECT_EQ(tiles.erase(id), 1u);
      for (const TileUpdate::Tile& tile : update.tiles) {
        EXPECT_GT(tile.version, tiles[tile.id].version);
        EXPECT_TRUE(map_T_submaps.contains(tile.id.submap));
        tiles[tile.id] = tile;
        received.insert(tile.id);
      }
    }
    return received;
  }

  TileStreamer feed;
  std::map<TileId, TileUpdate::Tile> tiles;
  std::map<SubmapId, Eigen::Isometry3d> map_T_submaps;
};

}  // namespace voxhub
