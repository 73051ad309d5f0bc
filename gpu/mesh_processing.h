// These functions work on a mesh that has been welded.
#pragma once

#include <vector>

#include "gpu/mesh.h"

namespace voxhub::gpu {

// Each is the mean of its triangles', by their area.
std::vector<Float3> VertexNormals(const Mesh& mesh);

// Returns for each triangle whether it is of a crumb: a piece that edges connect, and that is small
// in every direction. A thin thing such as a chair's leg is long, and so none.
std::vector<bool> FindCrumbs(const Mesh& mesh, float voxel_m);
Mesh WithoutCrumbs(Mesh mesh, float voxel_m);

// Collapses edges by their quadric error. Open borders stay as they are, so that the meshes of
// neighbouring chunks still meet.
Mesh Decimate(Mesh mesh, float max_error_m);

}  // namespace voxhub::gpu
