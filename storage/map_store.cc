#include "storage/map_store.h"

#include <iterator>
#include <utility>

namespace voxhub {

void MapChanges::Append(MapChanges later) {
  const auto append = [this, &later](auto list) {
    std::ranges::move(later.*list, std::back_inserter(this->*list));
  };
  append(&MapChanges::trajectories);
  append(&MapChanges::submaps);
  append(&MapChanges::poses);
  append(&MapChanges::keyframes);
  append(&MapChanges::movers);
  append(&MapChanges::features);
  append(&MapChanges::grids);
  append(&MapChanges::removed_keyframes);
  append(&MapChanges::removed_submaps);
  for (auto& [id, bookmark] : later.bookmarks) bookmarks[id] = std::move(bookmark);
  for (const auto& [id, link] : later.links) links[id] = link;
}

}  // namespace voxhub
