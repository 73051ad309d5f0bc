#include <algorithm>
#include <cmath>
#include "absl/strings/str_format.h"
#include "proto/status/macros.h"
#include "server/exports/chunks.h"
#include "server/exports/formats.h"

namespace voxhub {
namespace {

// A surfel for each vertex of the level's mesh.
std::string SurfelsOf(const ResidentChunk& hand, const gpu::FusedChunk::Level& level) {
  const gpu::Mesh mesh = hand.Surface(level);
  if (mesh.vertices.empty()) return "";

  const gpu::HostGrid grid = level.volume.Download(hand.device);
  const gpu::HostGridReader reader(grid);
  // Vertices are a voxel apart at most, and surfels of this size then leave no gap.
  const float radius_m = grid.voxel_size_m * std::sqrt(0.5f);
  std::string bytes;
  for (size_t i = 0; i < mesh.vertices.size(); ++i) {
    const auto& [position, packed_color] = mesh.vertices[i];
    // A vertex is on an edge between two voxels, and this is the first.
    const Eigen::Array3i index =
        ((hand.offset.array() + Eigen::Array3d(position.x, position.y, position.z)) /
             grid.voxel_size_m +
         0.05)
            .floor()
            .cast<int>() -
        level.origin.array() + gpu::kGridCentre;
    const gpu::Int3 voxel{index.x(), index.y(), index.z()};
    const uint32_t* leaf = reader.LeafAt(voxel);
    if (!level.Owns(voxel) || leaf == nullptr) continue;
    PutPlyPosition(bytes, position, hand.offset);
    Put(bytes, mesh.normals[i]);
    bytes.append(reinterpret_cast<const char*>(&packed_color), 3);
    Put(bytes, radius_m);
    Put(bytes, static_cast<float>(std::max(gpu::WeightOf(leaf[gpu::LeafOffset(voxel)]), 1)) /
                   gpu::kMaxWeight);
  }
  return bytes;
}

}  // namespace

absl::StatusOr<Exported> ExportSurfels(Map& map, const ExportOptions& options) {
  SpillBuffer surfels;
  Eigen::Vector3d offset = Eigen::Vector3d::Zero();
  RETURN_IF_ERROR(ForEachChunk(map, options, [&](const ResidentChunk& hand) {
    offset = hand.offset;
    for (const auto& [voxel_m, level] : hand.chunk.levels())
      RETURN_IF_ERROR(surfels.Append(SurfelsOf(hand, level)));
    return absl::OkStatus();
  }));
  const size_t surfel_bytes =
      3 * (offset.isZero(0) ? sizeof(float) : sizeof(double)) + 5 * sizeof(float) + 3;
  const std::string header = absl::StrFormat(
      "ply\nformat binary_little_endian 1.0\ncomment voxhub surfels, in metres\n"
      "element vertex %d\n%s"
      "property float nx\nproperty float ny\nproperty float nz\n"
      "property uchar red\nproperty uchar green\nproperty uchar blue\n"
      "property float radius\nproperty float confidence\nend_header\n",
      surfels.size() / surfel_bytes, PlyPositionProperties(offset));
  return FileOf(options.format, header, std::move(surfels));
}

}  // namespace voxhub
