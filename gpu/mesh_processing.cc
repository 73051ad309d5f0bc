#include "gpu/mesh_processing.h"

#include <meshoptimizer.h>

#include <Eigen/Geometry>
#include <algorithm>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "gpu/disjoint_sets.h"

namespace voxhub::gpu {

std::vector<Float3> VertexNormals(const Mesh& mesh) {
  std::vector<Float3> normals(mesh.vertices.size());
  for (const Triangle& t : mesh.triangles) {
    const Float3& first = mesh.vertices[t[0]].position;
    const Float3 normal =
        Cross(mesh.vertices[t[1]].position - first, mesh.vertices[t[2]].position - first);
    for (const uint32_t corner : t) normals[corner] = normals[corner] + normal;
  }
  for (Float3& normal : normals)
    normal = Norm(normal) > 1e-15f ? normal * (1 / Norm(normal)) : Float3{0, 0, 1};
  return normals;
}

std::vector<bool> FindCrumbs(const Mesh& mesh, float voxel_m) {
  // A FusedChunk's rim is wider than this, so all chunks agree on a piece.
  constexpr float kMaxLengthVoxels = 14;
  constexpr int kMaxTriangles = 100;
  DisjointSets sets(mesh.triangles.size());
  // Each triangle meets the earlier ones at its corners, which are few.
  std::vector<uint32_t> latest_at(mesh.vertices.size(), UINT32_MAX);
  std::vector<uint32_t> earlier(3 * mesh.triangles.size());
  for (uint32_t i = 0; i < earlier.size(); ++i) {
    const Triangle& t = mesh.triangles[i / 3];
    earlier[i] = std::exchange(latest_at[t[i % 3]], i);
    for (uint32_t other = earlier[i]; other != UINT32_MAX; other = earlier[other]) {
      if (std::ranges::count(mesh.triangles[other / 3], t[(i + 1) % 3]) > 0)
        sets.Join(i / 3, other / 3);
    }
  }
  struct Piece {
    Eigen::AlignedBox3f bounds;
    int triangle_count = 0;
  };
  absl::flat_hash_map<uint32_t, Piece> pieces;
  for (uint32_t i = 0; i < mesh.triangles.size(); ++i) {
    Piece& piece = pieces[sets.RootOf(i)];
    if (++piece.triangle_count > kMaxTriangles) continue;
    for (const uint32_t corner : mesh.triangles[i]) {
      const auto& [x, y, z] = mesh.vertices[corner].position;
      piece.bounds.extend(Eigen::Vector3f(x, y, z));
    }
  }
  std::vector<bool> crumbs(mesh.triangles.size());
  for (uint32_t i = 0; i < crumbs.size(); ++i) {
    const Piece& piece = pieces[sets.RootOf(i)];
    crumbs[i] = piece.triangle_count < kMaxTriangles &&
                piece.bounds.sizes().maxCoeff() < kMaxLengthVoxels * voxel_m;
  }
  return crumbs;
}

Mesh WithoutCrumbs(Mesh mesh, float voxel_m) {
  const std::vector<bool> crumbs = FindCrumbs(mesh, voxel_m);
  size_t kept_count = 0;
  for (size_t i = 0; i < crumbs.size(); ++i) {
    if (!crumbs[i]) mesh.triangles[kept_count++] = mesh.triangles[i];
  }
  mesh.triangles.resize(kept_count);
  return Weld(std::move(mesh));
}

Mesh Decimate(Mesh mesh, float max_error_m) {
  // The library bounds a mean over the planes that a vertex stands for, and not the worst of them.
  constexpr float kMeanShare = 1.0f / 6;
  if (mesh.triangles.empty()) return mesh;
  const float* positions = &mesh.vertices.front().position.x;
  const float scale_m = meshopt_simplifyScale(positions, mesh.vertices.size(), sizeof(MeshVertex));
  std::vector<Triangle> kept(mesh.triangles.size());
  kept.resize(meshopt_simplify(kept.front().data(), mesh.triangles.front().data(),
                               3 * mesh.triangles.size(), positions, mesh.vertices.size(),
                               sizeof(MeshVertex), 0, kMeanShare * max_error_m / scale_m,
                               meshopt_SimplifyLockBorder, nullptr) /
              3);
  mesh.triangles = std::move(kept);
  return Weld(std::move(mesh));
}

}  // namespace voxhub::gpu
