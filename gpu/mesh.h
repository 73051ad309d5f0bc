#pragma once

#include <vector>

#include "gpu/grid_launches.h"

namespace voxhub::gpu {

inline constexpr int kLevelShift = 25;
inline uint32_t LevelOf(const MeshVertex& vertex) { return vertex.packed_color >> kLevelShift; }

// In host memory. Triangles are counter-clockwise when seen from free space.
struct Mesh {
  void Append(const Mesh& other);
  size_t Bytes() const {
    return vertices.capacity() * sizeof(MeshVertex) + triangles.capacity() * sizeof(Triangle);
  }
  // Notes in each vertex which level of a submap it is from.
  void MarkLevel(int level);

  std::vector<MeshVertex> vertices;
  std::vector<Triangle> triangles;
  std::vector<Float3> normals;  // Each vertex has one of unit length, or none has.
};

// Joins shared vertices that are at the same place, and drops those that no triangle uses.
Mesh Weld(Mesh mesh);

}  // namespace voxhub::gpu
