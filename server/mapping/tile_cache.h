#pragma once

#include <Eigen/Geometry>
#include <array>
#include <compare>
#include <cstdint>
#include <map>
#include <memory>
#include <utility>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "gpu/mesh.h"
#include "gpu/mesher.h"
#include "server/mapping/submap.h"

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
  // cells read.
  uint64_t version = 0;
  std::vector<int32_t> slots;
  Eigen::AlignedBox3d bounds;  // In the submap's frame.
};

using TileIndex = std::map<TileId, TileState>;

// Cuts submaps into tiles, and meshes each version of a tile once for all readers.
class TileCache {
 public:
  std::shared_ptr<const TileIndex> IndexOf(gpu::Device& device, const PlacedSubmap& submap);

  // `tile` is from the index of this very `submap`.
  std::shared_ptr<const gpu::Mesh> MeshOf(gpu::Device& device, gpu::Mesher& mesher,
                                          const PlacedSubmap& submap,
                                          const TileIndex::value_type& tile);

  // For a submap whose grids are gone.
  void Forget(SubmapId submap);

 private:
  template <typename T>
  using Versioned = std::pair<uint64_t, std::shared_ptr<const T>>;

  absl::Mutex mutex_;
  std::map<SubmapId, Versioned<TileIndex>> indices_ ABSL_GUARDED_BY(mutex_);
  std::map<TileId, Versioned<gpu::Mesh>> meshes_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace voxhub
