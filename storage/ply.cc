#include "storage/ply.h"

#include "absl/strings/str_format.h"

namespace voxhub {

std::string EncodePly(const gpu::Mesh& mesh) {
  // A vertex without the last byte of its texel.
  constexpr size_t kVertexBytes = sizeof(gpu::MeshVertex) - 1;
  constexpr size_t kIndexBytes = sizeof(mesh.triangles[0]);
  std::string file = absl::StrFormat(
      "ply\nformat binary_little_endian 1.0\ncomment voxhub map, in metres\n"
      "element vertex %d\nproperty float x\nproperty float y\nproperty float z\n"
      "property uchar red\nproperty uchar green\nproperty uchar blue\n"
      "element face %d\nproperty list uchar int vertex_indices\nend_header\n",
      mesh.vertices.size(), mesh.triangles.size());
  file.reserve(file.size() + kVertexBytes * mesh.vertices.size() +
               (1 + kIndexBytes) * mesh.triangles.size());
  for (const gpu::MeshVertex& vertex : mesh.vertices) {
    file.append(reinterpret_cast<const char*>(&vertex), kVertexBytes);
  }
  for (const auto& triangle : mesh.triangles) {
    file.push_back(3);
    file.append(reinterpret_cast<const char*>(triangle.data()), kIndexBytes);
  }
  return file;
}

}  // namespace voxhub
