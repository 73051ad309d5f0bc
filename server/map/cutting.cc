#include "server/map/cutting.h"

#include "absl/container/flat_hash_set.h"
#include "server/map/layers/cells.h"

namespace voxhub {
namespace {

// `test_for` takes a level, and returns a test of a voxel's position in the submap and its value.
std::optional<Submap> WithoutVoxels(gpu::Device& device, const Submap& submap, auto test_for) {
  Submap rest{.free = submap.free, .octree = submap.octree, .scans = submap.scans};
  bool has_cut = false;
  for (const gpu::TsdfVolume& level : submap.levels) {
    const Eigen::Affine3d submap_T_index = level.volume_T_index();
    const auto test = test_for(level);
    const gpu::HostGrid grid = level.Download(device);
    gpu::HostGrid kept{grid.voxel_size_m};
    for (size_t leaf = 0; leaf < grid.leaves.size(); ++leaf) {
      bool is_empty = true;
      for (int offset = 0; offset < gpu::kLeafVoxels; ++offset) {
        const size_t index = leaf * gpu::kLeafVoxels + offset;
        const auto [x, y, z] = gpu::VoxelAt(grid.leaves[leaf], offset);
        const bool is_seen = grid.voxels[index] != 0;
        const bool is_cut =
            is_seen && test(submap_T_index * Eigen::Vector3d(x, y, z), grid.voxels[index]);
        kept.voxels.push_back(is_cut ? 0 : grid.voxels[index]);
        kept.colors.push_back(is_cut ? 0 : grid.colors[index]);
        has_cut |= is_cut;
        is_empty &= is_cut || !is_seen;
      }
      if (!is_empty) kept.leaves.push_back(grid.leaves[leaf]);
      kept.voxels.resize(kept.leaves.size() * gpu::kLeafVoxels);
      kept.colors.resize(kept.voxels.size());
    }
    rest.levels.emplace_back(device, kept);
  }
  if (!has_cut) return std::nullopt;
  return rest;
}

}  // namespace

std::optional<Submap> CutOut(gpu::Device& device, const Submap& submap, const PlacedBox& box) {
  std::optional<Submap> rest =
      WithoutVoxels(device, submap, [&box](const gpu::TsdfVolume& /*level*/) {
        return [&box](const Eigen::Vector3d& point, uint32_t /*voxel*/) {
          return box.Contains(point);
        };
      });
  ScanLayer scans = submap.scans;
  if (!scans.Erase([&box](const Eigen::Vector3d& point) { return box.Contains(point); }))
    return rest;
  if (!rest) rest.emplace().CatchUp(device, submap);
  rest->scans = std::move(scans);
  return rest;
}

std::optional<Submap> MakeRoomFor(gpu::Device& device, const Submap& submap,
                                  std::span<const Eigen::Vector3d> points) {
  // The surfaces that are there already need the voxels that are nearer to them.
  constexpr float kMinFreeVoxels = 1.5f;
  return WithoutVoxels(device, submap, [points](const gpu::TsdfVolume& level) {
    // The points are some centimetres apart, and a surface needs two voxels on each side.
    const double cell_m = std::max(0.05, 2.0 * level.voxel_size_m());
    absl::flat_hash_set<std::array<int, 3>> cells;
    for (const Eigen::Vector3d& point : points) {
      const CellIndex cell = CellAt(point, cell_m);
      for (int i = 0; i < 27; ++i)
        cells.insert({cell.x() + i % 3 - 1, cell.y() + i / 3 % 3 - 1, cell.z() + i / 9 - 1});
    }
    return [cell_m, cells = std::move(cells)](const Eigen::Vector3d& point, uint32_t voxel) {
      const CellIndex cell = CellAt(point, cell_m);
      return gpu::DistanceOf(voxel) > kMinFreeVoxels &&
             cells.contains(std::array{cell.x(), cell.y(), cell.z()});
    };
  });
}

}  // namespace voxhub
