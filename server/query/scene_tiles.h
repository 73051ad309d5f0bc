#pragma once

#include <Eigen/Geometry>
#include <array>
#include <compare>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include "server/map/map.h"
#include "server/query/tile_fusion.h"

namespace voxhub {

inline constexpr int kFinestBaseDetail = 2;
inline constexpr int kCoarsestDetail = 5;
inline constexpr int kCubeVoxels = 2 * kTileVoxels;

// Its first voxel, from the submap's origin, over kCubeVoxels.
using Cube = std::array<int, 3>;

// See voxhub.v1.PackedTileId.
struct SceneTileId {
  auto operator<=>(const SceneTileId&) const = default;

  SubmapId submap{};
  std::optional<Cube> cube;  // None for the base.
};

Eigen::AlignedBox3d BoundsOf(const Cube& cube, double voxel_m);

// How much surface a submap has and where, in its frame: enough to choose its tiles without making
// them.
struct LodSummary {
  Eigen::AlignedBox3d bounds;
  size_t triangle_count = 0;       // These belong to its coarse mesh.
  std::map<Cube, int> cube_cells;  // Each has so many vertices of the coarse mesh's finest level.
};

// This class makes the tiles of one submap, as it is at one moment. It touches the TSDF of a
// finished one only for what is finer than its coarse mesh.
class SceneTiles {
 public:
  static absl::StatusOr<SceneTiles> Open(Map& map, gpu::Device& device, gpu::Mesher& mesher,
                                         const SubmapRef& submap);

  // It rises with each change of that tile.
  uint64_t VersionOf(const std::optional<Cube>& cube) const;

  absl::StatusOr<LodSummary> Summarize();
  // `detail` is 0 for a cube.
  absl::StatusOr<std::shared_ptr<const std::string>> Packed(const std::optional<Cube>& cube,
                                                            int detail);

  // These two are for a finished submap. The base is made of all its fused cubes, packed, and of
  // its own coarser levels.
  absl::StatusOr<std::shared_ptr<const std::string>> FusedCube(const TileFusion& fusion,
                                                               const Cube& cube);
  absl::StatusOr<std::shared_ptr<const std::string>> FusedBase(
      std::span<const std::shared_ptr<const std::string>> cubes, int detail);

 private:
  SceneTiles(Map& map, gpu::Device& device, gpu::Mesher& mesher, const SubmapRef& submap)
      : map_(map), device_(device), mesher_(mesher), submap_(submap) {}

  absl::Status StartVisit();
  absl::StatusOr<gpu::Mesh> MeshOf(const std::optional<Cube>& cube, int detail);

  Map& map_;
  gpu::Device& device_;
  gpu::Mesher& mesher_;
  SubmapRef submap_;
  std::optional<TileCache::Visit> visit_;
};

}  // namespace voxhub
