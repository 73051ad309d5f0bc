#include "server/mapping/tile_cache.h"

#include <algorithm>

namespace voxhub {
namespace {

std::array<int, 3> TileOf(gpu::Int3 voxel) {
  constexpr int kCentre = gpu::kGridCentre / kTileVoxels;
  return {voxel.x / kTileVoxels - kCentre, voxel.y / kTileVoxels - kCentre,
          voxel.z / kTileVoxels - kCentre};
}

uint64_t VersionOf(const PlacedSubmap& submap, uint32_t revision) {
  return uint64_t{submap.generation} << 32 | revision;
}

void IndexLevel(gpu::Device& device, const PlacedSubmap& submap, int level, TileIndex& index) {
  const gpu::Volume& volume = submap.grids->levels[level];
  const std::vector<uint32_t> revisions = volume.LeafRevisions(device);
  for (int i = 0; i < std::ssize(revisions); ++i) {
    const TileId id{submap.id, level, TileOf(gpu::FirstVoxel(volume.leaves()[i]))};
    index[id].slots.push_back(i + 1);
  }
  // A leaf's first voxels are also corners of the cells just below it along each axis.
  for (size_t i = 0; i < revisions.size(); ++i) {
    const gpu::Int3 first = gpu::FirstVoxel(volume.leaves()[i]);
    for (int below = 0; below < 8; ++below) {
      const auto tile = index.find(
          {submap.id, level,
           TileOf({first.x - (below & 1), first.y - (below >> 1 & 1), first.z - (below >> 2)})});
      if (tile == index.end()) continue;
      tile->second.version = std::max(tile->second.version, VersionOf(submap, revisions[i]));
    }
  }
}

TileIndex MakeIndex(gpu::Device& device, const PlacedSubmap& submap) {
  TileIndex index;
  for (int level = 0; level < std::ssize(submap.grids->levels); ++level) {
    IndexLevel(device, submap, level, index);
  }
  for (auto& [id, tile] : index) {
    const double side_m = kTileVoxels * double{submap.grids->levels[id.level].voxel_size_m()};
    const Eigen::Array3d low = Eigen::Array3i(id.index.data()).cast<double>() * side_m;
    tile.bounds = Eigen::AlignedBox3d(low, low + side_m);
  }
  return index;
}

// Returns the cached value of that version, or makes it with no lock held.
template <typename Cache, typename Make>
auto Cached(absl::Mutex& mutex, Cache& cache, const typename Cache::key_type& key, uint64_t version,
            const Make& make) {
  if (const absl::MutexLock lock(&mutex); cache[key].second && cache[key].first == version) {
    return cache[key].second;
  }
  auto value = std::make_shared<const decltype(make())>(make());
  const absl::MutexLock lock(&mutex);
  if (version >= cache[key].first) cache[key] = {version, value};
  return value;
}

}  // namespace

std::shared_ptr<const TileIndex> TileCache::IndexOf(gpu::Device& device,
                                                    const PlacedSubmap& submap) {
  uint32_t revision = 0;
  for (const gpu::Volume& level : submap.grids->levels) revision += level.revision();
  return Cached(mutex_, indices_, submap.id, VersionOf(submap, revision),
                [&] { return MakeIndex(device, submap); });
}

std::shared_ptr<const gpu::Mesh> TileCache::MeshOf(gpu::Device& device, gpu::Mesher& mesher,
                                                   const PlacedSubmap& submap,
                                                   const TileIndex::value_type& tile) {
  return Cached(mutex_, meshes_, tile.first, tile.second.version, [&] {
    std::vector<gpu::PlacedVolume> finer(tile.first.level);
    for (size_t level = 0; level < finer.size(); ++level)
      finer[level].volume = &submap.grids->levels[level];
    return gpu::Weld(mesher.Triangulate(device, submap.grids->levels[tile.first.level],
                                        tile.second.slots, finer));
  });
}

void TileCache::Forget(SubmapId submap) {
  const absl::MutexLock lock(&mutex_);
  indices_.erase(submap);
  const TileId next{SubmapId{static_cast<uint32_t>(submap) + 1}, -1};
  meshes_.erase(meshes_.lower_bound({submap, -1}), meshes_.lower_bound(next));
}

}  // namespace voxhub
