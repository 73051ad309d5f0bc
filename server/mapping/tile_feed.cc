#include "server/mapping/tile_feed.h"

#include <utility>

namespace voxhub {
namespace {

// About half a megabyte.
constexpr size_t kTrianglesPerUpdate = 25'000;

}  // namespace

TileFeed::TileFeed(std::shared_ptr<Map> map)
    : map_(std::move(map)), device_(map_->MakeDevice()), mesher_(*device_) {}

void TileFeed::SetRegion(const Eigen::AlignedBox3d& region) {
  region_ = region;
  round_.clear();
}

TileUpdate TileFeed::Next() {
  // Taken anew each time, so that a slow reader holds on to no copy of a submap.
  std::map<SubmapId, Source> sources;
  for (const SubmapPtr& submap : map_->Snapshot(*device_, region_)) {
    sources[submap->record.id] = {submap, map_->tiles().IndexOf(*device_, *submap)};
  }
  TileUpdate update;
  if (round_.empty()) StartRound(sources, update);

  for (size_t triangles = 0; !round_.empty() && triangles < kTrianglesPerUpdate;
       round_.pop_front()) {
    const TileId& id = round_.front();
    const auto& [submap, index] = sources.at(id.submap);
    const auto& tile = *index->find(id);
    const std::shared_ptr<const gpu::Mesh> mesh =
        map_->tiles().MeshOf(*device_, mesher_, *submap, tile);
    const bool shown = !mesh->triangles.empty();
    const Sent before = std::exchange(sent_[id], {tile.second.version, shown});
    if (shown) {
      if (placed_.emplace(id.submap, submap->record.map_T_submap).second) {
        update.submaps.push_back(submap->record);
      }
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
  std::map<TileId, Sent> outside = std::exchange(sent_, {});
  for (const auto& [submap_id, source] : sources) {
    const Eigen::Isometry3d& map_T_submap = source.submap->record.map_T_submap;
    if (const auto placed = placed_.find(submap_id);
        placed != placed_.end() && placed->second.matrix() != map_T_submap.matrix()) {
      placed->second = map_T_submap;
      update.submaps.push_back(source.submap->record);
    }
    for (const auto& [id, tile] : *source.index) {
      if (!tile.bounds.transformed(map_T_submap).intersects(region_)) continue;
      auto known = outside.extract(id);
      if (known.empty() || known.mapped().version != tile.version) round_.push_back(id);
      sent_.insert(std::move(known));
    }
  }
  for (const auto& [id, sent] : outside) {
    if (sent.shown) update.removed.push_back(id);
  }
}

}  // namespace voxhub
