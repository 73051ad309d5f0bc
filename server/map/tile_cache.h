#pragma once

#include <Eigen/Geometry>
#include <array>
#include <compare>
#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/synchronization/mutex.h"
#include "gpu/mesh.h"
#include "gpu/mesher.h"
#include "server/map/lru_cache.h"
#include "server/map/submap_source.h"

namespace voxhub {

inline constexpr int kTileVoxels = 32;

struct TileId {
  auto operator<=>(const TileId&) const = default;

  SubmapId submap{};
  int level = 0;
  std::array<int, 3> index{};  // Its first voxel, from the submap's origin, over kTileVoxels.
};

struct TileState {
  // The submap's generation, and below it the revision of the last change to a leaf that the tile's
  // cells read. All of them change once more when the submap is finished, and so rounded.
  uint64_t version = 0;
  std::vector<int32_t> slots;
  Eigen::AlignedBox3d bounds;  // In the submap's frame.
};

inline uint64_t FinishedVersion(uint32_t generation) {
  return uint64_t{generation} << 32 | UINT32_MAX;
}

using TileIndex = std::map<TileId, TileState>;

// Cuts submaps into tiles, and meshes each version of a tile once for all readers. The tiles of a
// submap are one page.
class TileCache {
 private:
  struct Page;
  template <typename T>
  struct Versioned;

 public:
  // One reader's look at a submap. It pages in the grids of a finished one only if it has to.
  class Visit {
   public:
    const TileIndex& index() const { return *index_; }

    // `tile` is from the index.
    absl::StatusOr<std::shared_ptr<const gpu::Mesh>> MeshOf(gpu::Device& device,
                                                            gpu::Mesher& mesher,
                                                            const TileIndex::value_type& tile);

    // Anything else that is made of the tiles, by a key of the caller's. `make` runs unless that
    // version of it is there.
    using Key = std::array<int, 4>;
    absl::StatusOr<std::shared_ptr<const std::string>> Derived(
        const Key& key, uint64_t version, absl::FunctionRef<absl::StatusOr<std::string>()> make);
    // The same for what depends on other submaps too. Signatures have no order, so the latest
    // stays.
    absl::StatusOr<std::shared_ptr<const std::string>> Fused(
        const Key& key, uint64_t signature, absl::FunctionRef<absl::StatusOr<std::string>()> make);

   private:
    friend class TileCache;

    template <typename T, typename Name, typename Make>
    absl::StatusOr<std::shared_ptr<const T>> Cached(std::map<Name, Versioned<T>>& values,
                                                    const Name& name, uint64_t version,
                                                    const Make& make, bool is_ordered = true);

    LruCache* cache_ = nullptr;

    std::shared_ptr<SubmapSource> source_;
    SubmapPtr grids_;
    std::shared_ptr<Page> page_;
    std::shared_ptr<const TileIndex> index_;
  };

  explicit TileCache(LruCache& cache) : cache_(cache) {}
  ~TileCache();

  absl::StatusOr<Visit> Open(gpu::Device& device, const SubmapRef& submap);
  // For a submap whose grids are gone.
  void Forget(SubmapId submap);

 private:
  std::shared_ptr<Page> PageOf(SubmapId submap);

  LruCache& cache_;
  absl::Mutex mutex_;
  std::map<SubmapId, std::weak_ptr<Page>> pages_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace voxhub
