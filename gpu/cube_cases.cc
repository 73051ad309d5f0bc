#include "gpu/cube_cases.h"

#include <algorithm>
#include <bit>
#include <map>
#include <vector>

#include "proto/status/macros.h"

namespace voxhub::gpu {
namespace {

int EdgeBetween(unsigned a, unsigned b) {
  return static_cast<int>(std::min(a, b)) + 8 * std::countr_zero(a ^ b);
}

// Counter-clockwise when seen from outside the cell.
std::array<unsigned, 4> FaceCorners(int axis, bool upper) {
  const unsigned u = 1u << (axis + 1) % 3;
  const unsigned v = 1u << (axis + 2) % 3;
  const unsigned w = 1u << axis;
  if (upper) return {w, w | u, w | u | v, w | v};
  return {0, v, u | v, u};
}

// On each face, a line cuts off every run of corners that are behind the surface. Returns, for
// each cut edge, the edge that its line leads to.
std::map<int, int> CutFaces(int pattern) {
  std::map<int, int> next_edge;
  for (int face = 0; face < 6; ++face) {
    const std::array<unsigned, 4> corners = FaceCorners(face / 2, face % 2 == 1);
    const auto behind = [&](int i) { return (pattern >> corners[i % 4] & 1) != 0; };
    const auto edge = [&](int i) { return EdgeBetween(corners[i % 4], corners[(i + 1) % 4]); };
    for (int enter = 0; enter < 4; ++enter) {
      if (behind(enter) || !behind(enter + 1)) continue;
      int leave = enter + 1;
      while (behind(leave + 1)) ++leave;
      next_edge[edge(enter)] = edge(leave);
    }
  }
  return next_edge;
}

// The lines join into loops around the cell, and each loop becomes a fan.
CubeCase MakeCase(int pattern) {
  CubeCase cube;
  for (std::map<int, int> next_edge = CutFaces(pattern); !next_edge.empty();) {
    std::vector<int> loop;
    for (int edge = next_edge.begin()->first; next_edge.contains(edge);) {
      loop.push_back(edge);
      edge = next_edge.extract(edge).mapped();
    }
    for (size_t i = 2; i < loop.size(); ++i) {
      CHECK(3u * cube.triangle_count < std::size(cube.edges));
      std::ranges::copy(std::array{loop[0], loop[i - 1], loop[i]},
                        &cube.edges[3 * size_t{cube.triangle_count++}]);
    }
  }
  return cube;
}

}  // namespace

const std::array<CubeCase, 256>& CubeCases() {
  static const std::array<CubeCase, 256> cases = [] {
    std::array<CubeCase, 256> table;
    for (int pattern = 0; pattern < 256; ++pattern) table[pattern] = MakeCase(pattern);
    return table;
  }();
  return cases;
}

}  // namespace voxhub::gpu
