#pragma once

#include <string>
#include "gpu/mesh.h"
#include "server/map/submap.h"

namespace voxhub {

// A mesh of detail d has a vertex for each cube of 2^d voxels a side, and 0 is the mesh as it is.
inline constexpr int kCoarseMeshDetail = 4;

// `mesh` is of this detail or a finer one, and has its levels marked.
std::string PackAtDetail(const gpu::Mesh& mesh, int detail, float voxel_m);

struct CoarseMesh {
  size_t Bytes() const { return packed.size() + mesh.Bytes(); }

  std::string packed;
  gpu::Mesh mesh;
};

// The whole submap at kCoarseMeshDetail. It is stored, so that a large map is shown without its
// grids.
std::string MakeCoarseMesh(gpu::Device& device, const Submap& submap);

}  // namespace voxhub
