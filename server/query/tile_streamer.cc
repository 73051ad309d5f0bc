#include "server/query/tile_streamer.h"

#include <algorithm>
#include <utility>

namespace voxhub {
namespace {

// About half a megabyte.
constexpr size_t kTrianglesPerUpdate = 25'000;

bool IsAt(const std::optional<Eigen::Isometry3d>& pose, const SubmapRef& submap) {
  return pose && pose->matrix() == submap.map_T_submap.matrix();
}

}  // namespace

TileStreamer::TileStreamer(std::shared_ptr<Map> map, TrajectoryId component)
    : map_(std::move(map)),
      device_(map_->MakeDevice()),
      mesher_(*device_),
      region_{.component = component} {}

void TileStreamer::SetRegion(const Eigen::AlignedBox3d& box) {
  region_.box = box;
  cursor_ = {};
  for (auto& [id, copy] : copies_) copy.settled_at.reset();
}

absl::StatusOr<TileUpdate> TileStreamer::Next() {
  RETURN_IF_ERROR(map_->CheckExists());
  // Found anew each time, so that a slow reader holds on to no submap.
  const std::vector<SubmapRef> submaps = map_->FindSubmaps(region_);
  TileUpdate update;
  DropReplaced(submaps, update);
  for (const SubmapRef& submap : submaps) {
    Copy& copy = copies_.try_emplace(submap.id, Copy{submap.generation}).first->second;
    if (copy.map_T_submap) Place(submap, copy, update);
  }
  for (const SubmapRef& submap : submaps) {
    Copy& copy = copies_.at(submap.id);
    if (submap.id < cursor_.submap || IsAt(copy.settled_at, submap) ||
        (copy.tiles.empty() && !submap.bounds.surface.intersects(region_.box)))
      continue;
    ASSIGN_OR_RETURN(const bool done, Send(submap, copy, update));
    if (!done) return update;
  }
  cursor_ = {};
  update.caught_up = true;
  return update;
}

// New grids have a frame of their own, in which the old tiles would be out of place.
void TileStreamer::DropReplaced(const std::vector<SubmapRef>& submaps, TileUpdate& update) {
  std::erase_if(copies_, [&](const auto& entry) {
    const auto now = std::ranges::lower_bound(submaps, entry.first, {}, &SubmapRef::id);
    if (now != submaps.end() && now->id == entry.first &&
        now->generation == entry.second.generation)
      return false;
    for (const auto& [id, sent] : entry.second.tiles) {
      if (sent.shown) update.removed.push_back(id);
    }
    cursor_ = {};  // What it had may be in any other now.
    return true;
  });
}

absl::StatusOr<bool> TileStreamer::Send(const SubmapRef& submap, Copy& copy, TileUpdate& update) {
  ASSIGN_OR_RETURN(TileCache::Visit visit, map_->tiles().Open(*device_, submap));
  const auto is_wanted = [&](const TileState& tile) {
    return tile.bounds.transformed(submap.map_T_submap).intersects(region_.box);
  };
  std::erase_if(copy.tiles, [&](const auto& entry) {
    const auto tile = visit.index().find(entry.first);
    if (tile != visit.index().end() && is_wanted(tile->second)) return false;
    if (entry.second.shown) update.removed.push_back(entry.first);
    return true;
  });

  size_t triangles = 0;
  for (const TileUpdate::Tile& tile : update.tiles) triangles += tile.mesh->triangles.size();
  bool complete = true;
  for (const auto& tile : visit.index()) {
    const auto& [id, state] = tile;
    if (!is_wanted(state) || copy.tiles[id].version == state.version) continue;
    if (id < cursor_) {
      complete = false;
      continue;
    }
    if (triangles >= kTrianglesPerUpdate) {
      cursor_ = id;
      return false;
    }
    ASSIGN_OR_RETURN(const std::shared_ptr<const gpu::Mesh> mesh,
                     visit.MeshOf(*device_, mesher_, tile));
    const bool shown = !mesh->triangles.empty();
    const Sent before = std::exchange(copy.tiles[id], {state.version, shown});
    if (shown) {
      Place(submap, copy, update);
      update.tiles.push_back({id, state.version, mesh});
      triangles += mesh->triangles.size();
    } else if (before.shown) {
      update.removed.push_back(id);
    }
  }
  if (submap.finished && complete) copy.settled_at = submap.map_T_submap;
  return true;
}

void TileStreamer::Place(const SubmapRef& submap, Copy& copy, TileUpdate& update) {
  if (IsAt(copy.map_T_submap, submap)) return;
  copy.map_T_submap = update.map_T_submaps[submap.id] = submap.map_T_submap;
}

}  // namespace voxhub
