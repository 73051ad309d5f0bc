#pragma once

#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>
#include <map>
#include <utility>
#include <vector>

#include "gpu/mesh.h"

namespace voxhub {

// NaN for no values, which fails every comparison.
inline double Quantile(std::vector<double> values, double share) {
  if (values.empty()) return NAN;
  std::ranges::sort(values);
  return values[std::lround(share * static_cast<double>(values.size() - 1))];
}

inline Eigen::Vector3d PositionOf(const gpu::MeshVertex& vertex) {
  return {vertex.position.x, vertex.position.y, vertex.position.z};
}

inline double AreaOf(const gpu::Mesh& mesh) {
  double area = 0;
  for (const auto& [a, b, c] : mesh.triangles) {
    const Eigen::Vector3d corner = PositionOf(mesh.vertices[a]);
    area +=
        (PositionOf(mesh.vertices[b]) - corner).cross(PositionOf(mesh.vertices[c]) - corner).norm();
  }
  return area / 2;
}

// In a closed surface that faces one way, each edge is walked as often forth as back.
inline int OpenEdges(const gpu::Mesh& mesh) {
  std::map<std::pair<uint32_t, uint32_t>, int> balance;
  for (const auto& triangle : mesh.triangles) {
    for (int i = 0; i < 3; ++i) {
      const uint32_t from = triangle[i];
      const uint32_t to = triangle[(i + 1) % 3];
      balance[std::minmax(from, to)] += from < to ? 1 : -1;
    }
  }
  return static_cast<int>(
      std::ranges::count_if(balance, [](const auto& e) { return e.second != 0; }));
}

}  // namespace voxhub
