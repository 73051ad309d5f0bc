#pragma once

#include <Eigen/Geometry>
#include <array>
#include <cstdint>
#include <map>
#include <span>
#include "gpu/camera.h"
#include "gpu/sensor_model.h"
#include "proto/codecs/image.h"
#include "server/map/layers/cells.h"

namespace voxhub {

// Returns how far each ray is surely free. A ray that passes near a depth edge is taken to end
// there.
Image<float> ClearDepth(const Image<float>& depth_m, const gpu::DepthNoise& noise, float margin_m);

// The cells that a camera has ever seen through. A grid of distances cannot tell these, since it
// ends a few voxels from each surface.
struct FreeSpace {
  using Block = std::array<uint8_t, kBlockCells / 8>;  // A bit for each cell.

  void Carve(const Image<float>& depth_m, const gpu::Camera& camera, const gpu::DepthNoise& noise,
             const Eigen::Isometry3d& frame_T_camera);
  // Clears the rays to some points of a sensor's frame, each up to `max_range_m`.
  void CarveRays(std::span<const Eigen::Vector3f> points, const Eigen::Isometry3d& frame_T_sensor,
                 double max_range_m);

  bool IsFree(const Eigen::Vector3d& point) const {
    const CellIndex cell = CellAt(point, cell_m);
    const auto block = blocks.find(BlockOf(cell));
    return block != blocks.end() &&
           (block->second[OffsetOf(cell) / 8] >> OffsetOf(cell) % 8 & 1) != 0;
  }
  Eigen::AlignedBox3d Bounds() const;

  double cell_m = 0;
  std::map<BlockIndex, Block> blocks;
};

}  // namespace voxhub
