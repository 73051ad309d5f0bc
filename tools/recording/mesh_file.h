#pragma once

#include <filesystem>

#include "absl/status/statusor.h"
#include "voxhub/articulation.h"

namespace voxhub {

// STL, OBJ, COLLADA, PLY or GLB, as RViz would place it. It opens no other file, and the mesh gets
// no name.
absl::StatusOr<client::LinkMesh> ReadMesh(const std::filesystem::path& path);

}  // namespace voxhub
