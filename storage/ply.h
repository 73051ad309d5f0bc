#pragma once

#include <string>

#include "gpu/mesh.h"

namespace voxhub {

// A binary PLY file with coloured vertices.
std::string EncodePly(const gpu::Mesh& mesh);

}  // namespace voxhub
