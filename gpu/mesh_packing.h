// A mesh in a few bytes for each triangle; see voxhub.v1.PackedTile.
#pragma once

#include <string>
#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "gpu/mesh.h"

namespace voxhub::gpu {

// Rounds positions to `step_m`, or as much coarser as 16 bits need, and colours to six bits.
// Vertices and triangles get another order.
std::string PackMesh(const Mesh& mesh, float step_m);

absl::StatusOr<Mesh> UnpackMesh(absl::string_view bytes);

}  // namespace voxhub::gpu
