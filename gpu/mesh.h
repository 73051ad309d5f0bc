#pragma once

#include <vector>

#include "gpu/grid_launches.h"

namespace voxhub::gpu {

// In host memory. Triangles are counter-clockwise when seen from free space.
struct Mesh {
  void Append(const Mesh& other);

  std::vector<MeshVertex> vertices;
  std::vector<Triangle> triangles;
};

// Joins shared vertices that are at the same place, and drops those that no triangle uses.
Mesh Weld(Mesh mesh);

}  // namespace voxhub::gpu
