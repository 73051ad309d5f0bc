// This lays a mesh out flat. Its charts are connected triangles that face the same axis, and are
// projected along that, so a wall or a poster stays in one piece and is hardly distorted.
#pragma once

#include <Eigen/Core>
#include <vector>

#include "gpu/mesh.h"

namespace voxhub {

struct AtlasPage {
  gpu::Mesh mesh;
  // Each vertex lies here, in texels from the top left corner.
  std::vector<Eigen::Vector2f> texels;
  int width = 0;
  int height = 0;
};

// Each chart has this many texels of its own around it, so that filtering does not mix two.
inline constexpr int kChartMargin = 2;

// The mesh needs normals.
std::vector<AtlasPage> MakeAtlas(const gpu::Mesh& mesh, float texel_m);

}  // namespace voxhub
