#include <array>
#include <climits>
#include <map>
#include "absl/strings/str_format.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/exports/chunks.h"
#include "server/exports/formats.h"

namespace voxhub {
namespace {

// Numbers the vertices of all chunks, and gives one number to those that two chunks share.
class PlyBody {
 public:
  absl::Status Add(const gpu::Mesh& mesh, const Eigen::AlignedBox3d& chunk, double voxel_m) {
    if (vertex_count + mesh.vertices.size() > INT32_MAX)
      return Invalid("the mesh has too many vertices for a PLY file; give a region");
    const Eigen::AlignedBox3d inside = Grown(chunk, -voxel_m / 2);
    // No chunk that is yet to come has those.
    border_.erase(border_.begin(),
                  border_.lower_bound({static_cast<float>(chunk.min().x() - voxel_m)}));

    std::string bytes;
    std::vector<uint32_t> numbers;
    numbers.reserve(mesh.vertices.size());
    for (const auto& [position, packed_color] : mesh.vertices) {
      const auto& [x, y, z] = position;
      const gpu::Float3& normal = mesh.normals[numbers.size()];
      const uint32_t number = inside.contains(Eigen::Vector3d(x, y, z))
                                  ? vertex_count
                                  : border_.try_emplace({x, y, z}, vertex_count).first->second;
      numbers.push_back(number);
      if (number != vertex_count) continue;
      PutPlyPosition(bytes, position, offset);
      bytes.append(reinterpret_cast<const char*>(&packed_color), 3);
      Put(bytes, normal);
      ++vertex_count;
    }
    RETURN_IF_ERROR(vertices.Append(bytes));
    bytes.clear();
    for (const auto& [a, b, c] : mesh.triangles) {
      bytes.push_back(3);
      Put(bytes, gpu::Triangle{numbers[a], numbers[b], numbers[c]});
    }
    face_count += mesh.triangles.size();
    return faces.Append(bytes);
  }

  Eigen::Vector3d offset = Eigen::Vector3d::Zero();  // Meshes and boxes count from this.
  SpillBuffer vertices;
  SpillBuffer faces;
  uint32_t vertex_count = 0;
  uint64_t face_count = 0;

 private:
  std::map<std::array<float, 3>, uint32_t> border_;
};

}  // namespace

absl::StatusOr<Exported> ExportPly(Map& map, const ExportOptions& options) {
  PlyBody body;
  RETURN_IF_ERROR(ForEachChunk(map, options, [&](const ResidentChunk& hand) {
    body.offset = hand.offset;
    return body.Add(hand.Surface(options.max_error_m), hand.chunk.box().translated(-hand.offset),
                    map.voxel_size_m());
  }));
  const std::string header = absl::StrFormat(
      "ply\nformat binary_little_endian 1.0\ncomment voxhub map, in metres\n"
      "element vertex %d\n%s"
      "property uchar red\nproperty uchar green\nproperty uchar blue\n"
      "property float nx\nproperty float ny\nproperty float nz\n"
      "element face %d\nproperty list uchar int vertex_indices\nend_header\n",
      body.vertex_count, PlyPositionProperties(body.offset), body.face_count);
  return FileOf(options.format, header, std::move(body.vertices), std::move(body.faces));
}

}  // namespace voxhub
