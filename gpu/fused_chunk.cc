#include "gpu/fused_chunk.h"

#include <algorithm>
#include <cmath>
#include <utility>
#include "gpu/mesh_processing.h"
#include "gpu/resampling.h"
#include "gpu/to_transform.h"

namespace voxhub::gpu {
namespace {

using Eigen::Array3d;
using Eigen::Array3i;

constexpr int kChunkVoxels = 256;
// Holds the far corners of the last cells, and where a coarser level looks for a finer surface.
constexpr int kRimVoxels = 2 * kLeafSide;

Eigen::Isometry3d FrameFromVolume(const FusedChunk::Level& level) {
  return Eigen::Isometry3d(
      Eigen::Translation3d(level.origin.cast<double>() * level.volume.voxel_size_m()));
}

}  // namespace

std::vector<FusedChunk::Index> FusedChunk::IndicesFor(const Eigen::AlignedBox3d& box,
                                                      float finest_voxel_m) {
  std::vector<Index> indices;
  if (box.isEmpty()) return indices;
  const Array3i low =
      ((box.min().array() / finest_voxel_m - kRimVoxels) / kChunkVoxels).floor().cast<int>();
  const Array3i high =
      ((box.max().array() / finest_voxel_m + kRimVoxels) / kChunkVoxels).floor().cast<int>();
  for (int x = low.x(); x <= high.x(); ++x) {
    for (int y = low.y(); y <= high.y(); ++y) {
      for (int z = low.z(); z <= high.z(); ++z) indices.push_back({x, y, z});
    }
  }
  return indices;
}

FusedChunk::FusedChunk(Index index, float finest_voxel_m, const Eigen::AlignedBox3d& region)
    : index_(index), finest_voxel_m_(finest_voxel_m), region_(region) {
  const Array3d corner = Array3i(index.data()).cast<double>();
  const double side_m = kChunkVoxels * double{finest_voxel_m};
  box_ = Eigen::AlignedBox3d(corner * side_m, (corner + 1) * side_m);
}

FusedChunk::Level& FusedChunk::LevelFor(Device& device, float voxel_m) {
  if (levels_.contains(voxel_m)) return levels_.at(voxel_m);
  // Voxel sizes differ by powers of two, so all this is exact.
  const double side = kChunkVoxels / std::round(voxel_m / finest_voxel_m_);
  const Array3d low = Array3i(index_.data()).cast<double>() * side;
  const Array3i origin = (low / kLeafSide).floor().cast<int>() * kLeafSide;
  const Eigen::AlignedBox3i own(low.ceil().cast<int>() - origin + kGridCentre,
                                (low + side).ceil().cast<int>() - 1 - origin + kGridCentre);
  return levels_.emplace(voxel_m, Level{TsdfVolume(device, voxel_m), origin, own}).first->second;
}

void FusedChunk::Add(Device& device, const PlacedVolume& source) {
  const double voxel_m = source.volume->voxel_size_m();
  Level& level = LevelFor(device, source.volume->voxel_size_m());
  const Eigen::Affine3d index_T_frame =
      (FrameFromVolume(level) * level.volume.volume_T_index()).inverse();
  const Eigen::AlignedBox3d near(
      box_.min().cwiseMax(region_.min()).array() - kRimVoxels * voxel_m,
      box_.max().cwiseMin(region_.max()).array() + (kRimVoxels - 1) * voxel_m);
  if (near.isEmpty()) return;

  std::vector<int32_t> slots;
  std::vector<LeafKey> new_keys;
  for (const LeafKey key : LeavesReached(source, index_T_frame, near.transformed(index_T_frame))) {
    const auto [slot, is_new] = level.slots.try_emplace(key, level.slots.size() + 1);
    if (is_new) new_keys.push_back(key);
    slots.push_back(slot->second);
  }
  if (slots.empty()) return;
  level.volume.AddLeaves(device, new_keys);
  Buffer<int32_t> device_slots;
  device_slots.Write(device, slots);

  // Counted from a voxel near the source and not from the chunk, a voxel in the rim rounds just as
  // it does in the next chunk, and the two meshes meet.
  const Eigen::Vector3d anchor = (source.frame_T_volume.translation() / voxel_m).array().round();
  const Eigen::Affine3d source_T_anchor =
      (source.frame_T_volume * source.volume->volume_T_index()).inverse() *
      Eigen::Scaling(voxel_m) * Eigen::Translation3d(anchor);
  const Eigen::Vector3i shift = (level.origin - anchor.cast<int>()).array() - kGridCentre;
  device.Run(MergeVoxels{level.volume.grid(),
                         device_slots.data(),
                         static_cast<int>(slots.size()),
                         {shift.x(), shift.y(), shift.z()},
                         {source.volume->grid(), ToTransform(source_T_anchor)}});
  device.Wait();
}

Eigen::Vector3d FusedChunk::CornerOf(const Index& index, float finest_voxel_m) {
  return Array3i(index.data()).cast<double>() * (kChunkVoxels * double{finest_voxel_m});
}

Mesh FusedChunk::Surface(Device& device, Mesher& mesher, const Level& level,
                         const Index& anchor) const {
  // Of a level so coarse that its leaves are larger than a chunk, each chunk keeps its share.
  const bool shares_leaves = level.own_voxels.sizes().minCoeff() < kLeafSide - 1;
  const Eigen::Vector3i first_leaf = Eigen::Vector3i::Constant(kGridCentre);
  std::vector<int32_t> slots;
  std::vector<int32_t> rim_slots;
  for (int i = 0; i < std::ssize(level.volume.leaves()); ++i) {
    const Int3 first = FirstVoxel(level.volume.leaves()[i]);
    const bool is_own = shares_leaves ? Eigen::Vector3i(first.x, first.y, first.z) == first_leaf
                                      : level.Owns(first);
    (is_own ? slots : rim_slots).push_back(i + 1);
  }
  if (slots.empty()) return {};
  std::vector<PlacedVolume> finer;
  for (const auto& [voxel_m, other] : levels_) {
    if (voxel_m < level.volume.voxel_size_m())
      finer.push_back({&other.volume, FrameFromVolume(level).inverse() * FrameFromVolume(other)});
  }
  const Eigen::Vector3d offset = CornerOf(anchor, finest_voxel_m_);
  const Eigen::Vector3i shift = (offset / level.volume.voxel_size_m()).array().round().cast<int>();
  Mesh mesh = Weld(mesher.Triangulate(device, level.volume, slots, finer, level.origin - shift));
  // The rim tells which pieces go on beyond the chunk, and completes the normals at its border.
  const size_t own_count = mesh.triangles.size();
  if (!rim_slots.empty())
    mesh.Append(mesher.Triangulate(device, level.volume, rim_slots, finer, level.origin - shift));
  mesh = Weld(std::move(mesh));
  mesh.normals = VertexNormals(mesh);
  // A coarser level's small pieces often fill holes in the finest, so fewer of them go.
  const std::vector<bool> crumbs =
      FindCrumbs(mesh, std::min(level.volume.voxel_size_m(), 1.5f * finest_voxel_m_));
  size_t kept_count = 0;
  for (size_t i = 0; i < own_count; ++i) {
    if (!crumbs[i]) mesh.triangles[kept_count++] = mesh.triangles[i];
  }
  mesh.triangles.resize(kept_count);
  std::erase_if(mesh.triangles, [&](const Triangle& triangle) {
    const Float3& p = mesh.vertices[triangle[0]].position;
    const Eigen::Vector3d point = offset + Eigen::Vector3d(p.x, p.y, p.z);
    const bool is_own =
        (point.array() >= box_.min().array() && point.array() < box_.max().array()).all();
    return !region_.contains(point) || (shares_leaves && !is_own);
  });
  return Weld(std::move(mesh));
}

}  // namespace voxhub::gpu
