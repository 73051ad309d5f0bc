#include "server/mapping/tile_feed.h"

#include <algorithm>
#include <utility>

namespace voxhub {
namespace {

// About half a megabyte.
constexpr size_t kTrianglesPerUpdate = 25'000;

}  // namespace

TileFeed::TileFeed(std::shared_ptr<Map> map, TrajectoryId component)
    : map_(std::move(map)),
      device_(map_->MakeDevice()),
      mesher_(*device_),
      region_{.component = component} {}

void TileFeed::SetRegion(const Eigen::AlignedBox3d& box) {
  region_.box = box;
  round_.clear();
}

TileUpdate TileFeed::Next() {
  // Taken anew each time, so that a slow reader holds on to no copy of a submap.
  std::map<SubmapId, Source> sources;
  for (const PlacedSubmap& submap : map_->Snapshot(*device_, region_)) {
    sources[submap.id] = {submap, map_->tiles().IndexOf(*device_, submap)};
  }
  const auto is_replaced = [&sources](const auto& listed) {
    const auto source = sources.find(listed.first);
    return source == sources.end() || source->second.submap.generation != listed.second;
  };
  TileUpdate update;
  if (round_.empty() || std::ranges::any_of(generations_, is_replaced)) StartRound(sources, update);

  for (size_t triangles = 0; !round_.empty() && triangles < kTrianglesPerUpdate;
       round_.pop_front()) {
    const TileId& id = round_.front();
    const auto& [submap, index] = sources.at(id.submap);
    const auto& tile = *index->find(id);
    const std::shared_ptr<const gpu::Mesh> mesh =
        map_->tiles().MeshOf(*device_, mesher_, submap, tile);
    const bool shown = !mesh->triangles.empty();
    const Sent before = std::exchange(sent_[id], {tile.second.version, shown});
    if (shown) {
      Place(submap, update);
      update.tiles.push_back({id, tile.second.version, mesh});
      triangles += mesh->triangles.size();
    } else if (before.shown) {
      update.removed.push_back(id);
    }
  }
  update.caught_up = round_.empty();
  return update;
}

void TileFeed::StartRound(const std::map<SubmapId, Source>& sources, TileUpdate& update) {
  round_.clear();
  std::map<TileId, Sent> outside = std::exchange(sent_, {});
  std::map<SubmapId, uint32_t> before = std::exchange(generations_, {});
  std::erase_if(placed_, [&sources](const auto& entry) { return !sources.contains(entry.first); });
  for (const auto& [submap_id, source] : sources) {
    generations_[submap_id] = source.submap.generation;
    if (placed_.contains(submap_id)) Place(source.submap, update);
    // New grids have a frame of their own, in which the old tiles would be out of place.
    const bool rebuilt = before[submap_id] != source.submap.generation;
    for (const auto& [id, tile] : *source.index) {
      if (!tile.bounds.transformed(source.submap.map_T_submap).intersects(region_.box)) continue;
      auto known = rebuilt ? decltype(outside)::node_type() : outside.extract(id);
      if (known.empty() || known.mapped().version != tile.version) round_.push_back(id);
      sent_.insert(std::move(known));
    }
  }
  for (const auto& [id, sent] : outside) {
    if (sent.shown) update.removed.push_back(id);
  }
}

void TileFeed::Place(const PlacedSubmap& submap, TileUpdate& update) {
  const auto [known, is_new] = placed_.emplace(submap.id, submap.map_T_submap);
  if (!is_new && known->second.matrix() == submap.map_T_submap.matrix()) return;
  update.map_T_submaps[submap.id] = known->second = submap.map_T_submap;
}

}  // namespace voxhub
