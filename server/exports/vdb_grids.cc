#include "server/exports/vdb_grids.h"

#include <algorithm>

#include "absl/strings/str_cat.h"

namespace voxhub {

std::string LevelSuffix(float voxel_m, float finest_voxel_m) {
  const int64_t scale = std::lround(voxel_m / finest_voxel_m);
  return scale == 1 ? "" : absl::StrCat("_x", scale);
}

VdbLevel ToVdb(const gpu::HostGrid& grid, const Eigen::Isometry3d& map_T_volume) {
  const float voxel_m = grid.voxel_size_m;
  VdbLevel level{openvdb::FloatGrid::create(gpu::kMinTruncationVoxels * voxel_m),
                 openvdb::FloatGrid::create(), openvdb::Vec3SGrid::create()};
  // OpenVDB's matrices multiply row vectors, and are stored by rows. So the two layouts agree.
  const Eigen::Affine3d map_T_index = map_T_volume * Eigen::Scaling(double{voxel_m});
  const auto transform =
      openvdb::math::Transform::createLinearTransform(openvdb::Mat4d(map_T_index.data()));
  level.distance->setTransform(transform);
  level.weight->setTransform(transform);
  level.color->setTransform(transform);
  for (size_t leaf = 0; leaf < grid.leaves.size(); ++leaf) {
    const auto [x, y, z] = gpu::FirstVoxel(grid.leaves[leaf]);
    const openvdb::Coord origin = openvdb::Coord(x, y, z).offsetBy(-gpu::kGridCentre);
    auto* distances = level.distance->tree().touchLeaf(origin);
    auto* weights = level.weight->tree().touchLeaf(origin);
    auto* colors = level.color->tree().touchLeaf(origin);
    for (int i = 0; i < gpu::kLeafVoxels; ++i) {
      const uint32_t voxel = grid.voxels[leaf * gpu::kLeafVoxels + i];
      const uint32_t color = grid.colors[leaf * gpu::kLeafVoxels + i];
      if (voxel == 0) continue;
      distances->setValueOn(i, gpu::DistanceOf(voxel) * voxel_m);
      weights->setValueOn(i, static_cast<float>(gpu::WeightOf(voxel)) / gpu::kMaxWeight);
      const gpu::Float3 rgb = gpu::ColorOf(color) * (1.0f / 255);
      if (color != 0) colors->setValueOn(i, {rgb.x, rgb.y, rgb.z});
    }
  }
  return level;
}

gpu::HostGrid FromVdb(const VdbLevel& level, std::span<const openvdb::Coord> leaves,
                      const openvdb::Coord& centre, float voxel_m) {
  // A surface with no weights counts as seen by a few dozen frames.
  constexpr float kUsualWeight = 1024;
  const auto within = [](float value, float low, float high) {
    return value >= low ? std::min(value, high) : low;  // NaN gives the first.
  };
  gpu::HostGrid grid{voxel_m};
  for (const openvdb::Coord& origin : leaves) {
    const openvdb::Coord first = (origin - centre).offsetBy(gpu::kGridCentre);
    grid.leaves.push_back(gpu::KeyOf({first.x(), first.y(), first.z()}));
    const auto* distances = level.distance->constTree().probeConstLeaf(origin);
    const auto* weights = level.weight ? level.weight->constTree().probeConstLeaf(origin) : nullptr;
    const auto* colors = level.color ? level.color->constTree().probeConstLeaf(origin) : nullptr;
    for (int i = 0; i < gpu::kLeafVoxels; ++i) {
      uint32_t& voxel = grid.voxels.emplace_back();
      uint32_t& color = grid.colors.emplace_back();
      if (!distances->isValueOn(i) || !std::isfinite(distances->getValue(i))) continue;
      voxel = gpu::PackVoxel(
          within(distances->getValue(i) / voxel_m, -gpu::kMaxTruncationVoxels,
                 gpu::kMaxTruncationVoxels),
          weights == nullptr
              ? kUsualWeight
              : within(std::round(weights->getValue(i) * gpu::kMaxWeight), 1, gpu::kMaxWeight));
      if (colors == nullptr || !colors->isValueOn(i)) continue;
      const openvdb::Vec3s& rgb = colors->getValue(i);
      color = gpu::PackColor(
          gpu::Float3{within(rgb[0], 0, 1), within(rgb[1], 0, 1), within(rgb[2], 0, 1)} * 255);
    }
  }
  return grid;
}

}  // namespace voxhub
