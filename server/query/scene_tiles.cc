#include "server/query/scene_tiles.h"

#include <algorithm>
#include "gpu/mesh_packing.h"
#include "gpu/mesh_processing.h"
#include "server/map/layers/coarse_mesh.h"

namespace voxhub {
namespace {

bool IsIn(const TileId& tile, const Cube& cube) {
  return tile.level == 0 &&
         Cube{tile.index[0] >> 1, tile.index[1] >> 1, tile.index[2] >> 1} == cube;
}

}  // namespace

Eigen::AlignedBox3d BoundsOf(const Cube& cube, double voxel_m) {
  const Eigen::Array3d low = Eigen::Array3i(cube.data()).cast<double>();
  return {low * kCubeVoxels * voxel_m, (low + 1) * kCubeVoxels * voxel_m};
}

absl::StatusOr<SceneTiles> SceneTiles::Open(Map& map, gpu::Device& device, gpu::Mesher& mesher,
                                            const SubmapRef& submap) {
  SceneTiles tiles(map, device, mesher, submap);
  if (!submap.finished) RETURN_IF_ERROR(tiles.StartVisit());
  return tiles;
}

absl::Status SceneTiles::StartVisit() {
  if (visit_) return absl::OkStatus();
  ASSIGN_OR_RETURN(visit_, map_.tiles().Open(device_, submap_));
  return absl::OkStatus();
}

uint64_t SceneTiles::VersionOf(const std::optional<Cube>& cube) const {
  if (submap_.finished) return FinishedVersion(submap_.generation);
  // Each level counts its own revisions, so it takes their sum to tell every change.
  uint64_t sum = 0;
  for (const auto& [id, tile] : visit_->index()) sum += !cube || IsIn(id, *cube) ? tile.version : 0;
  // A laser leaves no tiles, and its grid is seen to change when it grows.
  if (const Eigen::AlignedBox3d box = submap_.source->bounds().surface;
      visit_->index().empty() && !box.isEmpty())
    return std::llround(100 * box.sizes().sum());
  return sum;
}

absl::StatusOr<LodSummary> SceneTiles::Summarize() {
  ASSIGN_OR_RETURN(const auto packed, Packed(std::nullopt, kCoarseMeshDetail));
  ASSIGN_OR_RETURN(const gpu::Mesh mesh, gpu::UnpackMesh(*packed));
  LodSummary summary{.triangle_count = mesh.triangles.size()};
  const double side_m = kCubeVoxels * map_.voxel_size_m();
  // A vertex stands for all within its cell, which may reach into the next cube.
  const double reach_m = (1 << kCoarseMeshDetail) * map_.voxel_size_m() / 2;
  for (const gpu::MeshVertex& vertex : mesh.vertices) {
    const Eigen::Vector3d point(vertex.position.x, vertex.position.y, vertex.position.z);
    summary.bounds.extend(point);
    if (gpu::LevelOf(vertex) > 0) continue;
    const auto cube_at = [side_m](const Eigen::Vector3d& p) {
      const CellIndex index = CellAt(p, side_m);
      return Cube{index.x(), index.y(), index.z()};
    };
    ++summary.cube_cells[cube_at(point)];
    for (int corner = 0; corner < 8; ++corner)
      summary.cube_cells.try_emplace(
          cube_at(Grown(Eigen::AlignedBox3d(point), reach_m)
                      .corner(static_cast<Eigen::AlignedBox3d::CornerType>(corner))));
  }
  if (mesh.vertices.empty()) {
    ASSIGN_OR_RETURN(const auto scans, submap_.source->Load<ScanLayer>(device_));
    for (const LaserGrid& grid : scans->lasers) summary.bounds.extend(grid.Bounds());
  }
  return summary;
}

absl::StatusOr<std::shared_ptr<const std::string>> SceneTiles::Packed(
    const std::optional<Cube>& cube, int detail) {
  const auto voxel_m = static_cast<float>(map_.voxel_size_m());
  if (submap_.finished && detail >= kCoarseMeshDetail) {
    ASSIGN_OR_RETURN(const auto coarse_mesh, submap_.source->Load<CoarseMeshLayer>(device_));
    return std::make_shared<const std::string>(
        detail == kCoarseMeshDetail ? coarse_mesh->packed
                                    : PackAtDetail(coarse_mesh->mesh, detail, voxel_m));
  }
  RETURN_IF_ERROR(StartVisit());
  const Cube index = cube.value_or(Cube());
  return visit_->Derived({detail, index[0], index[1], index[2]}, VersionOf(cube),
                         [&]() -> absl::StatusOr<std::string> {
                           ASSIGN_OR_RETURN(const gpu::Mesh mesh, MeshOf(cube, detail));
                           return PackAtDetail(mesh, detail, voxel_m);
                         });
}

absl::StatusOr<std::shared_ptr<const std::string>> SceneTiles::FusedCube(const TileFusion& fusion,
                                                                         const Cube& cube) {
  RETURN_IF_ERROR(StartVisit());
  const Eigen::AlignedBox3d box = BoundsOf(cube, map_.voxel_size_m());
  return visit_->Fused({0, cube[0], cube[1], cube[2]}, fusion.SignatureOf(box),
                       [&]() -> absl::StatusOr<std::string> {
                         ASSIGN_OR_RETURN(const gpu::Mesh mesh,
                                          fusion.MeshOf(box, device_, mesher_));
                         return PackAtDetail(mesh, 0, static_cast<float>(map_.voxel_size_m()));
                       });
}

absl::StatusOr<std::shared_ptr<const std::string>> SceneTiles::FusedBase(
    std::span<const std::shared_ptr<const std::string>> cubes, int detail) {
  RETURN_IF_ERROR(StartVisit());
  gpu::Mesh joined;
  for (const std::shared_ptr<const std::string>& cube : cubes) {
    ASSIGN_OR_RETURN(const gpu::Mesh mesh, gpu::UnpackMesh(*cube));
    joined.Append(mesh);
  }
  std::map<int, gpu::Mesh> coarser;
  for (const auto& tile : visit_->index()) {
    if (tile.first.level == 0) continue;
    ASSIGN_OR_RETURN(const auto mesh, visit_->MeshOf(device_, mesher_, tile));
    coarser[tile.first.level].Append(*mesh);
  }
  for (auto& [level, mesh] : coarser) {
    const double voxel_m = map_.voxel_size_m() * std::pow(gpu::kLevelScale, level);
    joined.Append(gpu::WithoutCrumbs(gpu::Weld(std::move(mesh)), static_cast<float>(voxel_m)));
  }
  return std::make_shared<const std::string>(
      PackAtDetail(joined, detail, static_cast<float>(map_.voxel_size_m())));
}

// Of that detail or a finer one.
absl::StatusOr<gpu::Mesh> SceneTiles::MeshOf(const std::optional<Cube>& cube, int detail) {
  if (detail > kFinestBaseDetail) {
    ASSIGN_OR_RETURN(const auto finer, Packed(std::nullopt, kFinestBaseDetail));
    return gpu::UnpackMesh(*finer);
  }
  gpu::Mesh joined;
  for (const auto& tile : visit_->index()) {
    if (cube && !IsIn(tile.first, *cube)) continue;
    ASSIGN_OR_RETURN(const auto mesh, visit_->MeshOf(device_, mesher_, tile));
    joined.Append(*mesh);
  }
  return cube ? gpu::Weld(std::move(joined)) : joined;
}

}  // namespace voxhub
