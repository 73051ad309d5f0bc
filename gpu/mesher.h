#pragma once

#include <Eigen/Core>
#include <span>
#include <vector>

#include "gpu/buffer.h"
#include "gpu/mesh.h"
#include "gpu/tsdf_volume.h"

namespace voxhub::gpu {

// Marching cubes. It holds only the table and scratch memory.
class Mesher {
 public:
  explicit Mesher(Device& device);

  // Meshes the cells whose lowest corner is in the leaves `slots`, each leaf with vertices of its
  // own; see Weld. Surfaces that one of `finer`, placed in the volume's frame, also has are left
  // out. Positions are in the volume's frame, moved by `shift_voxels`.
  Mesh Triangulate(Device& device, const TsdfVolume& volume, std::span<const int32_t> slots,
                   std::span<const PlacedVolume> finer = {},
                   const Eigen::Vector3i& shift_voxels = {0, 0, 0});

 private:
  Buffer<CubeCase> cases_;
  Buffer<int32_t> slots_;
  Buffer<PlacedGrid> finer_;
  Buffer<MeshCounts> counts_;
  Buffer<MeshVertex> vertices_;
  Buffer<Triangle> triangles_;
};

}  // namespace voxhub::gpu
