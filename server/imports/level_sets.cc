#include "server/imports/level_sets.h"

#include <set>

#include "absl/strings/str_format.h"
#include "proto/status/errors.h"
#include "server/geometry/se3.h"
#include "server/imports/map_builder.h"
#include "storage/map_tables.h"

namespace voxhub {
namespace {

// A tile has this many of the finest voxels a side, which is about a room.
constexpr int kImportTileVoxels = 512;
constexpr size_t kMaxTiles = 20'000;

absl::StatusOr<Eigen::Affine3d> MapFromIndex(const openvdb::FloatGrid& grid) {
  if (!grid.transform().isLinear())
    return Invalid("the grid '", grid.getName(), "' has a frustum's transform");
  const Eigen::Affine3d map_T_index(
      Eigen::Matrix4d(grid.transform().baseMap()->getAffineMap()->getMat4().asPointer()));
  const Eigen::Matrix3d rotation = map_T_index.linear() / map_T_index.linear().col(0).norm();
  if (!rotation.isUnitary(1e-6) || rotation.determinant() < 0 ||
      !(map_T_index.translation().norm() < 1e7))
    return Invalid("the grid '", grid.getName(),
                   "' must have cubic voxels, no mirroring, and a place within 10,000 km");
  return map_T_index;
}

// Returns the leaves of each level that each tile takes, by the tile's centre. Neighbours share the
// leaves along their border, so that no cell lies between them.
using Tiles = std::map<openvdb::Coord, std::map<int, std::vector<openvdb::Coord>>>;
absl::StatusOr<Tiles> CutIntoTiles(const LevelSet& set, bool is_one_submap) {
  constexpr int64_t kMaxIndex = 1 << 28;
  Tiles tiles;
  for (const auto& [scale, level] : set) {
    for (auto leaf = level.distance->constTree().cbeginLeaf(); leaf; ++leaf) {
      const openvdb::Coord& origin = leaf->origin();
      const int64_t reach = Eigen::Array3i(origin.data()).cast<int64_t>().abs().maxCoeff();
      if (is_one_submap ? reach >= gpu::kGridCentre : reach * scale > kMaxIndex)
        return Invalid("the grid '", level.distance->getName(),
                       "' reaches too far from its origin");
      std::set<openvdb::Coord> centres;
      for (int corner = 0; corner < 8; ++corner) {
        const Eigen::Array3i voxel =
            scale * (Eigen::Array3i(origin.data()) -
                     Eigen::Array3i(corner & 1, corner >> 1 & 1, corner >> 2));
        const Eigen::Array3i centre =
            kImportTileVoxels *
            (voxel.cast<double>() / kImportTileVoxels + 0.5).floor().cast<int>();
        centres.insert(is_one_submap ? openvdb::Coord() : openvdb::Coord(centre.data()));
      }
      for (const openvdb::Coord& centre : centres) tiles[centre][scale].push_back(origin);
      if (tiles.size() > kMaxTiles)
        return Invalid("the surface would make over ", kMaxTiles, " submaps");
    }
  }
  return tiles;
}

}  // namespace

absl::Status WriteMapOf(const std::map<std::string, LevelSet>& sets,
                        const std::filesystem::path& map_file) {
  std::unique_ptr<MapBuilder> builder;
  double voxel_m = 0;
  for (const auto& [name, set] : sets) {
    const auto& [first_scale, first] = *set.begin();
    ASSIGN_OR_RETURN(const Eigen::Affine3d map_T_index, MapFromIndex(*first.distance));
    const double own_m = map_T_index.linear().col(0).norm() / first_scale;
    if (!builder) {
      // A float in the file stands for a round number.
      voxel_m = std::stod(absl::StrFormat("%.6g", own_m));
      if (!(voxel_m >= kMinVoxelSizeM && voxel_m <= kMaxVoxelSizeM))
        return Invalid("its voxels are ", voxel_m,
                       " across, and a map's are 0.002 to 0.5 m; is it in metres?");
      ASSIGN_OR_RETURN(builder, MapBuilder::Create(map_file, voxel_m));
    }
    if (std::abs(own_m / voxel_m - 1) > 1e-4)
      return Invalid("its submaps have voxels of different sizes");
    ASSIGN_OR_RETURN(Tiles tiles, CutIntoTiles(set, !name.empty()));
    for (auto& [centre, leaves] : tiles) {
      std::vector<gpu::HostGrid> levels;
      for (int scale = 1; scale <= set.rbegin()->first; scale *= gpu::kLevelScale) {
        const float level_m = static_cast<float>(voxel_m) * static_cast<float>(scale);
        const openvdb::Coord own_centre(centre.x() / scale, centre.y() / scale, centre.z() / scale);
        levels.push_back(set.contains(scale)
                             ? FromVdb(set.at(scale), leaves[scale], own_centre, level_m)
                             : gpu::HostGrid{level_m});
      }
      Eigen::Isometry3d map_T_submap(map_T_index.linear() / (own_m * first_scale));
      map_T_submap.translation() =
          map_T_index * (Eigen::Vector3i(centre.data()).cast<double>() / first_scale);
      RETURN_IF_ERROR(builder->Add(levels, Normalized(map_T_submap)));
    }
  }
  return builder->Finish();
}

}  // namespace voxhub
