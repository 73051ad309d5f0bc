#pragma once

#include <set>
#include <span>
#include "gpu/fused_chunk.h"

namespace voxhub::gpu {

// What an export makes of volumes that are all in memory, as one mesh.
inline Mesh FusedSurface(Device& device, std::span<const PlacedVolume> volumes,
                         const Eigen::AlignedBox3d& region) {
  float finest_m = INFINITY;
  for (const PlacedVolume& source : volumes)
    finest_m = std::min(finest_m, source.volume->voxel_size_m());
  std::set<FusedChunk::Index> indices;
  for (const auto& [volume, frame_T_volume] : volumes) {
    for (const FusedChunk::Index& index :
         FusedChunk::IndicesFor(volume->Bounds().transformed(frame_T_volume), finest_m))
      indices.insert(index);
  }
  Mesher mesher(device);
  Mesh surface;
  for (const FusedChunk::Index& index : indices) {
    FusedChunk chunk(index, finest_m, region);
    for (const PlacedVolume& source : volumes) chunk.Add(device, source);
    for (const auto& [voxel_m, level] : chunk.levels())
      surface.Append(chunk.Surface(device, mesher, level));
  }
  return Weld(std::move(surface));
}

}  // namespace voxhub::gpu
