#pragma once

#include "absl/functional/function_ref.h"
#include "gpu/fused_chunk.h"
#include "server/exports/export.h"

namespace voxhub {

struct ResidentChunk {
  // Its vertices count from `offset`.
  gpu::Mesh Surface(const gpu::FusedChunk::Level& level) const {
    return chunk.Surface(device, mesher, level, anchor);
  }

  // That of all levels.
  gpu::Mesh Surface(std::optional<double> max_error_m) const;

  const gpu::FusedChunk& chunk;
  gpu::Device& device;
  gpu::Mesher& mesher;
  // These are the same for all chunks. They are 0 unless the map lies far from its origin.
  gpu::FusedChunk::Index anchor;
  Eigen::Vector3d offset;
};

// Appends the x, y and z of a PLY vertex. They are doubles if there is an offset.
void PutPlyPosition(std::string& bytes, const gpu::Float3& position, const Eigen::Vector3d& offset);
// Returns the lines of the header for those.
std::string PlyPositionProperties(const Eigen::Vector3d& offset);

// Fuses the region one chunk at a time, in the order of x, and with one submap at a time in use.
absl::Status ForEachChunk(const Map& map, const ExportOptions& options,
                          absl::FunctionRef<absl::Status(const ResidentChunk&)> visit);

}  // namespace voxhub
