#include "server/query/tile_fusion.h"

#include <algorithm>

#include "absl/hash/hash.h"
#include "gpu/fused_chunk.h"

namespace voxhub {
namespace {

// This is what the finest level of a chunk has seen so far.
class SeenVoxels {
 public:
  SeenVoxels(const gpu::FusedChunk& chunk, gpu::Device& device)
      : origin_(chunk.levels().empty() ? Eigen::Vector3i::Zero()
                                       : chunk.levels().begin()->second.origin),
        grid_(chunk.levels().empty() ? gpu::HostGrid{1}
                                     : chunk.levels().begin()->second.volume.Download(device)),
        reader_(grid_) {}

  // Returns how many it has seen of the voxel at a point and its six neighbours.
  int CountAround(const gpu::Float3& point) const {
    const Eigen::Array3i centre =
        (Eigen::Array3f(point.x, point.y, point.z) / grid_.voxel_size_m).round().cast<int>() -
        origin_.array() + gpu::kGridCentre;
    int count = 0;
    for (int i = 0; i < 7; ++i) {
      Eigen::Array3i index = centre;
      if (i < 6) index[i / 2] += 2 * (i % 2) - 1;
      const gpu::Int3 voxel{index.x(), index.y(), index.z()};
      const uint32_t* leaf = reader_.LeafAt(voxel);
      count += leaf != nullptr && leaf[gpu::LeafOffset(voxel)] != 0 ? 1 : 0;
    }
    return count;
  }

 private:
  const Eigen::Vector3i origin_;
  const gpu::HostGrid grid_;
  const gpu::HostGridReader reader_;
};

}  // namespace

TileFusion::TileFusion(const Map& map, const SubmapRef& own, TrajectoryId component)
    : own_(own.id), voxel_m_(map.voxel_size_m()) {
  const auto add = [&](const SubmapRef& submap, const Eigen::Isometry3d& own_T_submap) {
    members_.push_back(
        {submap, own_T_submap, Transformed(submap.source->bounds().surface, own_T_submap)});
  };
  add(own, Eigen::Isometry3d::Identity());
  for (const SubmapRef& other : map.FindSubmaps({own.bounds.surface, component})) {
    if (other.id != own.id && other.finished && !other.source->IsWithWriter())
      add(other, own.map_T_submap.inverse() * other.map_T_submap);
  }
  std::ranges::sort(members_, {}, [](const Member& member) { return member.submap.id; });
}

uint64_t TileFusion::SignatureOf(const Eigen::AlignedBox3d& box) const {
  // Smaller moves cannot be seen, at the reach of a submap.
  const double step_m = voxel_m_ / 4;
  constexpr double kStepRad = 0.001;
  std::vector<int64_t> numbers;
  for (const auto& [submap, own_T_submap, bounds] : members_) {
    if (!bounds.intersects(box)) continue;
    numbers.insert(numbers.end(), {static_cast<int64_t>(submap.id), submap.generation});
    for (int i = 0; i < 12; ++i)
      numbers.push_back(
          std::llround(own_T_submap.matrix()(i % 3, i / 3) / (i < 9 ? kStepRad : step_m)));
  }
  return absl::HashOf(numbers) | 1;
}

absl::StatusOr<gpu::Mesh> TileFusion::MeshOf(const Eigen::AlignedBox3d& box, gpu::Device& device,
                                             gpu::Mesher& mesher) const {
  const auto voxel_m = static_cast<float>(voxel_m_);
  const gpu::FusedChunk::Index index =
      gpu::FusedChunk::IndicesFor(Eigen::AlignedBox3d(box.center()), voxel_m).front();
  // A floor often lies on a face, and its vertices then go to the box above. But a chunk has all
  // triangles of its own cells, so on the chunk's upper faces it stays.
  const double rounding_m = 0.001 * voxel_m_;
  const Eigen::Array3d chunk_end =
      gpu::FusedChunk::CornerOf({index[0] + 1, index[1] + 1, index[2] + 1}, voxel_m);
  const Eigen::Array3d end = box.max();
  const Eigen::Array3d own_end =
      (end > chunk_end - voxel_m_).select(end + rounding_m, end - rounding_m);
  gpu::FusedChunk chunk(index, voxel_m, {box.min().array() - rounding_m, own_end});
  std::optional<SeenVoxels> by_older;
  std::optional<SeenVoxels> by_own;
  for (const auto& [submap, own_T_submap, bounds] : members_) {
    if (submap.id != own_ && !bounds.intersects(box)) continue;
    ASSIGN_OR_RETURN(const SubmapPtr grids, submap.source->LoadGrids(device));
    if (submap.id == own_) by_older.emplace(chunk, device);
    if (!grids->levels.empty()) chunk.Add(device, {&grids->levels.front(), own_T_submap});
    if (submap.id == own_) by_own.emplace(chunk, device);
  }
  if (chunk.levels().empty() || !by_older || !by_own) return gpu::Mesh();
  gpu::Mesh mesh = chunk.Surface(device, mesher, chunk.levels().begin()->second);
  // The shares of two submaps overlap where the older one's voxels thin out, so that no crack
  // opens.
  constexpr int kMajority = 4;
  std::vector<bool> is_own(mesh.vertices.size());
  for (size_t i = 0; i < is_own.size(); ++i) {
    const gpu::Float3& point = mesh.vertices[i].position;
    is_own[i] = by_older->CountAround(point) < kMajority && by_own->CountAround(point) > 0;
  }
  std::erase_if(mesh.triangles, [&is_own](const gpu::Triangle& t) {
    return !is_own[t[0]] && !is_own[t[1]] && !is_own[t[2]];
  });
  return gpu::Weld(std::move(mesh));
}

}  // namespace voxhub
