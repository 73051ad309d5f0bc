#include "gpu/mesh_packing.h"

#include <meshoptimizer.h>
#include <Eigen/Geometry>
#include <algorithm>
#include <cstring>
#include <mutex>

namespace voxhub::gpu {
namespace {

struct Header {
  uint32_t vertex_count = 0;
  uint32_t triangle_count = 0;
  uint32_t vertex_bytes = 0;
  float step_m = 0;
  Float3 origin;
};

struct PackedVertex {
  std::array<uint16_t, 3> steps;
  std::array<uint8_t, 3> color;
  uint8_t level = 0;
  uint16_t unused = 0;  // meshoptimizer takes multiples of four bytes.
};
static_assert(sizeof(Header) == 28 && sizeof(PackedVertex) == 12);

Eigen::Array3f ToArray(Float3 p) { return {p.x, p.y, p.z}; }

// The decoders of the viewer and of stored maps know just these.
void PinVersions() {
  static std::once_flag once;
  std::call_once(once, [] {
    meshopt_encodeVertexVersion(0);
    meshopt_encodeIndexVersion(1);
  });
}

}  // namespace

std::string PackMesh(const Mesh& mesh, float step_m) {
  Header header{.step_m = step_m};
  std::string bytes(sizeof(header), 0);
  if (!mesh.triangles.empty()) {
    PinVersions();
    Eigen::AlignedBox3f bounds;
    for (const MeshVertex& vertex : mesh.vertices) bounds.extend(ToArray(vertex.position).matrix());
    header.step_m = std::max(step_m, bounds.sizes().maxCoeff() / (UINT16_MAX - 2));
    // On one lattice for all tiles, so that neighbours round their border alike.
    const Eigen::Array3f first = (bounds.min().array() / header.step_m).round();
    header.origin = Float3{first.x(), first.y(), first.z()} * header.step_m;
    std::vector<PackedVertex> vertices(mesh.vertices.size());
    std::ranges::transform(mesh.vertices, vertices.begin(), [&](const MeshVertex& vertex) {
      const Eigen::Array<uint16_t, 3, 1> steps =
          ((ToArray(vertex.position) / header.step_m).round() - first).cast<uint16_t>();
      const auto channel = [&vertex](int i) {
        return static_cast<uint8_t>(vertex.packed_color >> (8 * i + 2) & 63);
      };
      return PackedVertex{{steps.x(), steps.y(), steps.z()},
                          {channel(0), channel(1), channel(2)},
                          static_cast<uint8_t>(LevelOf(vertex))};
    });

    std::vector<uint32_t> indices(3 * mesh.triangles.size());
    meshopt_optimizeVertexCacheStrip(indices.data(), mesh.triangles.front().data(), indices.size(),
                                     vertices.size());
    header.vertex_count =
        meshopt_optimizeVertexFetch(vertices.data(), indices.data(), indices.size(),
                                    vertices.data(), vertices.size(), sizeof(PackedVertex));
    header.triangle_count = mesh.triangles.size();
    std::vector<uint8_t> buffer(
        meshopt_encodeVertexBufferBound(header.vertex_count, sizeof(PackedVertex)) +
        meshopt_encodeIndexBufferBound(indices.size(), header.vertex_count));
    header.vertex_bytes = meshopt_encodeVertexBuffer(buffer.data(), buffer.size(), vertices.data(),
                                                     header.vertex_count, sizeof(PackedVertex));
    buffer.resize(header.vertex_bytes +
                  meshopt_encodeIndexBuffer(&buffer[header.vertex_bytes],
                                            buffer.size() - header.vertex_bytes, indices.data(),
                                            indices.size()));
    bytes.append(buffer.begin(), buffer.end());
  }
  std::memcpy(bytes.data(), &header, sizeof(header));
  return bytes;
}

absl::StatusOr<Mesh> UnpackMesh(absl::string_view bytes) {
  // Far beyond any grid, and short of where the indices of cells overflow.
  constexpr float kMaxReachM = 1e6f;
  const absl::Status damaged = absl::DataLossError("a packed mesh is damaged");
  Header header;
  if (bytes.size() < sizeof(header)) return damaged;
  std::memcpy(static_cast<void*>(&header), bytes.data(), sizeof(header));
  bytes.remove_prefix(sizeof(header));
  Mesh mesh;
  if (header.triangle_count == 0) return mesh;
  // Each triangle takes a byte at least.
  if (header.vertex_bytes > bytes.size() || header.triangle_count > bytes.size() ||
      header.vertex_count > size_t{3} * header.triangle_count ||
      !(Norm(header.origin) + UINT16_MAX * std::abs(header.step_m) < kMaxReachM))
    return damaged;

  const auto* data = reinterpret_cast<const uint8_t*>(bytes.data());
  std::vector<PackedVertex> vertices(header.vertex_count);
  mesh.triangles.resize(header.triangle_count);
  if (meshopt_decodeVertexBuffer(vertices.data(), vertices.size(), sizeof(PackedVertex), data,
                                 header.vertex_bytes) != 0 ||
      meshopt_decodeIndexBuffer(mesh.triangles.data(), 3 * mesh.triangles.size(), sizeof(uint32_t),
                                data + header.vertex_bytes,
                                bytes.size() - header.vertex_bytes) != 0 ||
      std::ranges::any_of(mesh.triangles, [&](const Triangle& t) {
        return std::ranges::max(t) >= vertices.size();
      }))
    return damaged;
  for (const auto& [steps, color, level, unused] : vertices) {
    uint32_t packed_color = uint32_t{level} << kLevelShift;
    for (int i = 0; i < 3; ++i) packed_color |= ((color[i] & 63) * 255 / 63) << 8 * i;
    mesh.vertices.push_back(
        {header.origin + ToFloat({steps[0], steps[1], steps[2]}) * header.step_m, packed_color});
  }
  return mesh;
}

}  // namespace voxhub::gpu
