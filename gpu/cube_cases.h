#pragma once

#include <array>

#include "gpu/grid_launches.h"

namespace voxhub::gpu {

// The table of marching cubes, by sign pattern. Cells that share a face cut it alike, so the
// surface is closed. Triangles are counter-clockwise when seen from free space.
const std::array<CubeCase, 256>& CubeCases();

}  // namespace voxhub::gpu
