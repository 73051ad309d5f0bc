#include "gpu/fused_surface.h"

#include <algorithm>
#include <array>
#include <map>
#include <set>
#include <utility>
#include <vector>

#include "gpu/mesher.h"
#include "gpu/to_transform.h"

namespace voxhub::gpu {
namespace {

// The frame has no bounds and a grid has, so it is merged and meshed one chunk at a time. A chunk
// also gets the next leaves along each axis, which hold the far corners of its last cells.
constexpr int kChunkLeaves = 64;
constexpr int kChunkVoxels = kChunkLeaves * kLeafSide;

using ChunkIndex = std::array<int64_t, 3>;
// The leaves of a chunk that each volume reaches, with repeats.
using ChunkLeaves = std::map<const PlacedVolume*, std::vector<LeafKey>>;

int64_t FloorDivide(int64_t a, int64_t b) { return a / b - static_cast<int>(a % b < 0); }

// Notes the leaf at `leaf` in the frame in its chunk, and in those whose rim it is in.
void NoteLeaf(const PlacedVolume& source, const std::array<int64_t, 3>& leaf,
              std::map<ChunkIndex, ChunkLeaves>& chunks) {
  for (int rim = 0; rim < 8; ++rim) {
    ChunkIndex chunk;
    std::array<int, 3> voxel{};
    for (int axis = 0; axis < 3; ++axis) {
      chunk[axis] = FloorDivide(leaf[axis], kChunkLeaves) - (rim >> axis & 1);
      voxel[axis] = static_cast<int>(leaf[axis] - chunk[axis] * kChunkLeaves) * kLeafSide;
    }
    if (std::ranges::max(voxel) > kChunkVoxels) continue;
    chunks[chunk][&source].push_back(
        KeyOf({voxel[0] + kGridCentre, voxel[1] + kGridCentre, voxel[2] + kGridCentre}));
  }
}

void NoteVolume(const PlacedVolume& source, const Eigen::AlignedBox3d& region,
                std::map<ChunkIndex, ChunkLeaves>& chunks) {
  const double voxel_m = source.volume->voxel_size_m();
  const Eigen::Affine3d frame_T_index = source.frame_T_volume * source.volume->volume_T_index();
  const Eigen::Vector3d margin = Eigen::Vector3d::Constant(2 * voxel_m);
  const Eigen::AlignedBox3d wanted(region.min() - margin, region.max() + margin);
  for (const LeafKey key : source.volume->leaves()) {
    const Int3 first = FirstVoxel(key);
    const Eigen::Array3d corner(first.x, first.y, first.z);
    // A little less than the leaf, so that one aligned with the chunk reaches no neighbour.
    const Eigen::AlignedBox3d box =
        Eigen::AlignedBox3d(corner - 0.4, corner + 7.4).transformed(frame_T_index);
    if (!box.intersects(wanted)) continue;
    const auto leaf_at = [voxel_m](const Eigen::Vector3d& point) {
      return ((point.array() / voxel_m + 0.5) / kLeafSide).floor().cast<int64_t>().eval();
    };
    const auto low = leaf_at(box.min());
    const auto high = leaf_at(box.max());
    for (int64_t x = low.x(); x <= high.x(); ++x) {
      for (int64_t y = low.y(); y <= high.y(); ++y) {
        for (int64_t z = low.z(); z <= high.z(); ++z) NoteLeaf(source, {x, y, z}, chunks);
      }
    }
  }
}

Volume MergeChunk(Device& device, const ChunkLeaves& sources, float voxel_m,
                  const Eigen::Vector3d& origin_voxels) {
  std::set<LeafKey> distinct;
  for (const auto& [source, keys] : sources) distinct.insert(keys.begin(), keys.end());
  const std::vector<LeafKey> leaves(distinct.begin(), distinct.end());
  Volume chunk(device, voxel_m);
  chunk.AddLeaves(device, leaves);

  Buffer<int32_t> device_slots;
  for (const auto& [source, keys] : sources) {
    std::vector<int32_t> slots;
    for (const LeafKey key : std::set(keys.begin(), keys.end())) {
      slots.push_back(static_cast<int>(std::ranges::lower_bound(leaves, key) - leaves.begin()) + 1);
    }
    device_slots.Write(device, slots);
    // Counted from a voxel near the source and not from the chunk, a voxel in the rim rounds just
    // as it does in the next chunk, and the two meshes meet.
    const Eigen::Vector3d anchor = (source->frame_T_volume.translation() / voxel_m).array().round();
    const Eigen::Affine3d source_T_anchor =
        (source->frame_T_volume * source->volume->volume_T_index()).inverse() *
        Eigen::Scaling(double{voxel_m}) * Eigen::Translation3d(anchor);
    const Eigen::Vector3i shift = (origin_voxels - anchor).cast<int>().array() - kGridCentre;
    device.Run(MergeVoxels{chunk.grid(),
                           device_slots.data(),
                           static_cast<int>(slots.size()),
                           {shift.x(), shift.y(), shift.z()},
                           {source->volume->grid(), ToTransform(source_T_anchor)}});
  }
  device.Wait();
  return chunk;
}

std::vector<int32_t> SlotsWithinRim(const Volume& chunk) {
  std::vector<int32_t> slots;
  for (int i = 0; i < std::ssize(chunk.leaves()); ++i) {
    const Int3 first = FirstVoxel(chunk.leaves()[i]);
    if (std::max({first.x, first.y, first.z}) < kGridCentre + kChunkVoxels) slots.push_back(i + 1);
  }
  return slots;
}

std::vector<PlacedVolume> FinerVolumes(std::span<const PlacedVolume> volumes, const Volume& chunk,
                                       const Eigen::Isometry3d& frame_T_chunk) {
  std::vector<PlacedVolume> finer;
  for (const auto& [volume, frame_T_volume] : volumes) {
    const Eigen::Isometry3d chunk_T_volume = frame_T_chunk.inverse() * frame_T_volume;
    if (volume->voxel_size_m() < chunk.voxel_size_m() && !volume->leaves().empty() &&
        volume->Bounds().transformed(chunk_T_volume).intersects(chunk.Bounds())) {
      finer.push_back({volume, chunk_T_volume});
    }
  }
  return finer;
}

}  // namespace

Mesh FusedSurface(Device& device, std::span<const PlacedVolume> volumes,
                  const Eigen::AlignedBox3d& region) {
  std::map<float, std::map<ChunkIndex, ChunkLeaves>> levels;
  for (const PlacedVolume& source : volumes) {
    NoteVolume(source, region, levels[source.volume->voxel_size_m()]);
  }
  Mesher mesher(device);
  Mesh surface;
  for (const auto& [voxel_m, chunks] : levels) {
    for (const auto& [index, sources] : chunks) {
      const Eigen::Vector3d origin_voxels =
          Eigen::Matrix<int64_t, 3, 1>(index.data()).cast<double>() * kChunkVoxels;
      const Eigen::Isometry3d frame_T_chunk(Eigen::Translation3d(origin_voxels * voxel_m));
      const Volume chunk = MergeChunk(device, sources, voxel_m, origin_voxels);
      Mesh part = mesher.Triangulate(device, chunk, SlotsWithinRim(chunk),
                                     FinerVolumes(volumes, chunk, frame_T_chunk),
                                     origin_voxels.cast<int>());
      std::erase_if(part.triangles, [&](const Triangle& triangle) {
        const Float3& p = part.vertices[triangle[0]].position;
        return !region.contains(Eigen::Vector3d(p.x, p.y, p.z));
      });
      surface.Append(part);
    }
  }
  return Weld(std::move(surface));
}

}  // namespace voxhub::gpu
