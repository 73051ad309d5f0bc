#pragma once

#include "absl/functional/function_ref.h"
#include "gpu/fused_chunk.h"
#include "server/exports/export.h"

namespace voxhub {

struct ResidentChunk {
  gpu::Mesh Surface(const gpu::FusedChunk::Level& level) const {
    return chunk.Surface(device, mesher, level);
  }

  const gpu::FusedChunk& chunk;
  gpu::Device& device;
  gpu::Mesher& mesher;
};

// Fuses the region one chunk at a time, in the order of x, and with one submap at a time in use.
absl::Status ForEachChunk(const Map& map, const ExportOptions& options,
                          absl::FunctionRef<absl::Status(const ResidentChunk&)> visit);

}  // namespace voxhub
