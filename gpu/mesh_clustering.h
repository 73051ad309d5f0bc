#pragma once

#include "gpu/mesh.h"

namespace voxhub::gpu {

// A coarser mesh, with one vertex for each level in each cell of a lattice: the mean of those that
// were there. Unlike meshoptimizer's simplifiers, it averages the colours too, and joins pieces
// that were meshed apart.
Mesh Cluster(const Mesh& mesh, float cell_m);

}  // namespace voxhub::gpu
