#include "server/map/tile_cache.h"

#include <algorithm>
#include <atomic>

namespace voxhub {
namespace {

std::array<int, 3> TileOf(gpu::Int3 voxel) {
  constexpr int kCentre = gpu::kGridCentre / kTileVoxels;
  return {voxel.x / kTileVoxels - kCentre, voxel.y / kTileVoxels - kCentre,
          voxel.z / kTileVoxels - kCentre};
}

uint64_t VersionOf(const SubmapRef& submap, uint32_t revision) {
  return submap.finished ? FinishedVersion(submap.generation)
                         : uint64_t{submap.generation} << 32 | revision;
}

void IndexLevel(gpu::Device& device, const SubmapRef& submap, const gpu::TsdfVolume& volume,
                int level, TileIndex& index) {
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

TileIndex MakeIndex(gpu::Device& device, const SubmapRef& submap, const Submap& grids) {
  TileIndex index;
  for (int level = 0; level < std::ssize(grids.levels); ++level) {
    IndexLevel(device, submap, grids.levels[level], level, index);
  }
  for (auto& [id, tile] : index) {
    const double side_m = kTileVoxels * double{grids.levels[id.level].voxel_size_m()};
    const Eigen::Array3d low = Eigen::Array3i(id.index.data()).cast<double>() * side_m;
    tile.bounds = Eigen::AlignedBox3d(low, low + side_m);
  }
  return index;
}

size_t BytesOf(const gpu::Mesh& mesh) { return mesh.Bytes(); }
size_t BytesOf(const std::string& bytes) { return bytes.capacity(); }

}  // namespace

template <typename T>
struct TileCache::Versioned {
  // A slow reader must not put an old value in place of a newer.
  void Offer(uint64_t its_version, std::shared_ptr<const T> offered) {
    if (its_version >= version) *this = {its_version, std::move(offered)};
  }
  std::shared_ptr<const T> Of(uint64_t wanted) const { return wanted == version ? value : nullptr; }

  uint64_t version = 0;
  std::shared_ptr<const T> value;
};

struct TileCache::Page {
  absl::Mutex mutex;
  Versioned<TileIndex> index ABSL_GUARDED_BY(mutex);
  std::map<TileId, Versioned<gpu::Mesh>> meshes ABSL_GUARDED_BY(mutex);
  std::map<Visit::Key, Versioned<std::string>> derived ABSL_GUARDED_BY(mutex);
  std::map<Visit::Key, Versioned<std::string>> fused ABSL_GUARDED_BY(mutex);
  std::atomic<size_t> bytes = 100'000;  // About what the index takes.
};

TileCache::~TileCache() {
  for (const auto& [id, page] : pages_) cache_.Drop(page.lock().get());
}

std::shared_ptr<TileCache::Page> TileCache::PageOf(SubmapId submap) {
  const absl::MutexLock lock(&mutex_);
  std::shared_ptr<Page> page = pages_[submap].lock();
  if (!page) pages_[submap] = page = std::make_shared<Page>();
  return page;
}

absl::StatusOr<TileCache::Visit> TileCache::Open(gpu::Device& device, const SubmapRef& submap) {
  Visit visit;
  visit.cache_ = &cache_;
  visit.source_ = submap.source;
  Page& page = *(visit.page_ = PageOf(submap.id));
  cache_.Keep(visit.page_, page.bytes);
  uint32_t revision = 0;
  if (!submap.finished) {
    ASSIGN_OR_RETURN(visit.grids_, submap.source->LoadGrids(device));
    for (const gpu::TsdfVolume& level : visit.grids_->levels) revision += level.revision();
  }
  const uint64_t version = VersionOf(submap, revision);
  if (const absl::MutexLock lock(&page.mutex); (visit.index_ = page.index.Of(version)))
    return visit;

  if (!visit.grids_) {
    ASSIGN_OR_RETURN(visit.grids_, submap.source->LoadGrids(device));
  }
  visit.index_ = std::make_shared<const TileIndex>(MakeIndex(device, submap, *visit.grids_));
  const absl::MutexLock lock(&page.mutex);
  page.index.Offer(version, visit.index_);
  return visit;
}

// Makes the value with no lock held.
template <typename T, typename Name, typename Make>
absl::StatusOr<std::shared_ptr<const T>> TileCache::Visit::Cached(
    std::map<Name, Versioned<T>>& values, const Name& name, uint64_t version, const Make& make,
    bool is_ordered) {
  if (const absl::MutexLock lock(&page_->mutex); auto value = values[name].Of(version))
    return value;
  ASSIGN_OR_RETURN(T made, make());
  auto value = std::make_shared<const T>(std::move(made));
  {
    const absl::MutexLock lock(&page_->mutex);
    Versioned<T>& cached = values[name];
    if (cached.value) page_->bytes -= BytesOf(*cached.value);
    if (!is_ordered) cached = {};
    cached.Offer(version, value);
    page_->bytes += BytesOf(*cached.value);
  }
  cache_->Keep(page_, page_->bytes);
  return value;
}

absl::StatusOr<std::shared_ptr<const gpu::Mesh>> TileCache::Visit::MeshOf(
    gpu::Device& device, gpu::Mesher& mesher, const TileIndex::value_type& tile) {
  return Cached(page_->meshes, tile.first, tile.second.version, [&]() -> absl::StatusOr<gpu::Mesh> {
    if (!grids_) {
      ASSIGN_OR_RETURN(grids_, source_->LoadGrids(device));
    }
    std::vector<gpu::PlacedVolume> finer(tile.first.level);
    for (size_t level = 0; level < finer.size(); ++level)
      finer[level].volume = &grids_->levels[level];
    gpu::Mesh mesh = gpu::Weld(
        mesher.Triangulate(device, grids_->levels[finer.size()], tile.second.slots, finer));
    mesh.MarkLevel(tile.first.level);
    return mesh;
  });
}

absl::StatusOr<std::shared_ptr<const std::string>> TileCache::Visit::Derived(
    const Key& key, uint64_t version, absl::FunctionRef<absl::StatusOr<std::string>()> make) {
  return Cached(page_->derived, key, version, make);
}

absl::StatusOr<std::shared_ptr<const std::string>> TileCache::Visit::Fused(
    const Key& key, uint64_t signature, absl::FunctionRef<absl::StatusOr<std::string>()> make) {
  return Cached(page_->fused, key, signature, make, /*is_ordered=*/false);
}

void TileCache::Forget(SubmapId submap) {
  const absl::MutexLock lock(&mutex_);
  if (const auto page = pages_.extract(submap)) cache_.Drop(page.mapped().lock().get());
}

}  // namespace voxhub
