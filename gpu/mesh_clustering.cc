#include "gpu/mesh_clustering.h"

#include <algorithm>
#include <array>
#include <cmath>
#include "absl/container/flat_hash_map.h"

namespace voxhub::gpu {

Mesh Cluster(const Mesh& mesh, float cell_m) {
  struct Sums {
    Float3 position;
    Int3 color;
    int count = 0;
    uint32_t level = 0;
  };
  using Key = std::array<int, 4>;
  absl::flat_hash_map<Key, uint32_t> numbers;
  std::vector<Sums> clusters;
  std::vector<uint32_t> cluster_of;
  cluster_of.reserve(mesh.vertices.size());
  for (const MeshVertex& vertex : mesh.vertices) {
    // Floors and walls tend to lie on the planes of a lattice, and noise would then split them in
    // two.
    const auto cell = [cell_m](float x) {
      return static_cast<int>(std::floor(x / cell_m + 0.37f));
    };
    const auto& [p, packed_color] = vertex;
    const auto [number, is_new] = numbers.try_emplace(
        Key{cell(p.x), cell(p.y), cell(p.z), static_cast<int>(LevelOf(vertex))}, clusters.size());
    if (is_new) clusters.push_back({.level = LevelOf(vertex)});
    Sums& sums = clusters[cluster_of.emplace_back(number->second)];
    const auto bits = static_cast<int>(packed_color);
    sums.position = sums.position + p;
    sums.color = {sums.color.x + (bits & 255), sums.color.y + (bits >> 8 & 255),
                  sums.color.z + (bits >> 16 & 255)};
    ++sums.count;
  }

  Mesh coarse;
  for (const auto& [position, color, count, level] : clusters) {
    coarse.vertices.push_back(
        {position * (1 / static_cast<float>(count)),
         color.x / count | color.y / count << 8 | color.z / count << 16 | level << kLevelShift});
  }
  for (const auto& [a, b, c] : mesh.triangles) {
    Triangle triangle{cluster_of[a], cluster_of[b], cluster_of[c]};
    if (triangle[0] == triangle[1] || triangle[1] == triangle[2] || triangle[2] == triangle[0])
      continue;
    std::rotate(triangle.begin(), std::ranges::min_element(triangle), triangle.end());
    coarse.triangles.push_back(triangle);
  }
  std::ranges::sort(coarse.triangles);
  coarse.triangles.erase(std::unique(coarse.triangles.begin(), coarse.triangles.end()),
                         coarse.triangles.end());
  return coarse;
}

}  // namespace voxhub::gpu
