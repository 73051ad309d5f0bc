#include "server/map/layers/free_space.h"

#include <algorithm>
#include <cmath>

#include "server/map/layers/frustum.h"

namespace voxhub {
namespace {

using Eigen::Vector3d;
using Eigen::Vector3f;

// Whether any ray may reach a box in the camera's frame.
bool Reaches(const Image<float>& range_m, const gpu::Camera& camera,
             const Eigen::AlignedBox3d& box) {
  if (box.max().z() <= gpu::kMinDepthM) return false;
  Eigen::AlignedBox2d pixels;
  for (const double z : {std::max<double>(box.min().z(), gpu::kMinDepthM), box.max().z()}) {
    for (const Vector3d& corner : {box.min(), box.max()})
      pixels.extend(Eigen::Vector2d(camera.fx * corner.x() / z + camera.cx + 0.5,
                                    camera.fy * corner.y() / z + camera.cy + 0.5));
  }
  pixels.clamp({Eigen::Vector2d::Zero(), Eigen::Vector2d(camera.width - 0.5, camera.height - 0.5)});
  if (pixels.isEmpty()) return false;
  const Eigen::AlignedBox2i range = pixels.cast<int>();
  for (int y = range.min().y(); y <= range.max().y(); ++y) {
    for (int x = range.min().x(); x <= range.max().x(); ++x) {
      if (range_m.at(x, y) > box.min().z()) return true;
    }
  }
  return false;
}

void CarveBlock(const Image<float>& range_m, const gpu::Camera& camera,
                const Eigen::Affine3f& camera_T_cell, FreeSpace::Block& block) {
  const Vector3f step = camera_T_cell.linear().col(2);
  for (int byte = 0; byte < std::ssize(block); ++byte) {
    if (block[byte] == UINT8_MAX) continue;
    Vector3f p = camera_T_cell * CellIn({}, 8 * byte).cast<float>().matrix();
    for (int bit = 0; bit < 8; ++bit, p += step) {
      if (p.z() <= gpu::kMinDepthM) continue;
      const float u = camera.fx * p.x() / p.z() + camera.cx + 0.5f;
      const float v = camera.fy * p.y() / p.z() + camera.cy + 0.5f;
      if (u >= 0 && v >= 0 && u < static_cast<float>(camera.width) &&
          v < static_cast<float>(camera.height) &&
          p.z() < range_m.at(static_cast<int>(u), static_cast<int>(v)))
        block[byte] |= 1 << bit;
    }
  }
}

}  // namespace

Image<float> ClearDepth(const Image<float>& depth_m, const gpu::DepthNoise& noise, float margin_m) {
  Image<float> clear(depth_m.width, depth_m.height);
  for (int y = 0; y < clear.height; ++y) {
    for (int x = 0; x < clear.width; ++x) {
      float z = depth_m.at(x, y);
      for (const float other :
           {depth_m.at(std::max(x - 1, 0), y), depth_m.at(std::min(x + 1, clear.width - 1), y),
            depth_m.at(x, std::max(y - 1, 0)), depth_m.at(x, std::min(y + 1, clear.height - 1))}) {
        if (other > 0) z = std::min(z, other);
      }
      clear.at(x, y) = z - margin_m - 2 * noise.SigmaM(z);
    }
  }
  return clear;
}

void FreeSpace::Carve(const Image<float>& depth_m, const gpu::Camera& camera,
                      const gpu::DepthNoise& noise, const Eigen::Isometry3d& frame_T_camera) {
  const Image<float> range_m = ClearDepth(depth_m, noise, static_cast<float>(cell_m / 2));
  const float farthest_m = std::max(std::ranges::max(range_m.pixels), 0.0f);
  const Eigen::Isometry3d camera_T_frame = frame_T_camera.inverse();
  ForBlocksIn(FrustumBounds(camera, frame_T_camera, farthest_m), cell_m,
              [&](const BlockIndex& index) {
                if (!Reaches(range_m, camera, BoxOf(index, cell_m).transformed(camera_T_frame)))
                  return;
                const Eigen::Affine3d camera_T_cell =
                    camera_T_frame * Eigen::Translation3d(CentreOf(CellIn(index, 0), cell_m)) *
                    Eigen::Scaling(cell_m);
                Block& block = blocks[index];
                CarveBlock(range_m, camera, camera_T_cell.cast<float>(), block);
                if (std::ranges::all_of(block, std::logical_not())) blocks.erase(index);
              });
  const CellIndex own = CellAt(frame_T_camera.translation(), cell_m);
  blocks[BlockOf(own)][OffsetOf(own) / 8] |= 1 << OffsetOf(own) % 8;
}

void FreeSpace::CarveRays(std::span<const Vector3f> points, const Eigen::Isometry3d& frame_T_sensor,
                          double max_range_m) {
  constexpr double kMarginCells = 1.5;
  auto block = blocks.end();
  for (const Vector3f& point : points) {
    const Vector3d step = frame_T_sensor.linear() * point.cast<double>().normalized() * cell_m;
    const double cells = std::min<double>(point.norm(), max_range_m) / cell_m - kMarginCells;
    for (int i = 0; i < cells; ++i) {
      const CellIndex cell = CellAt(frame_T_sensor.translation() + i * step, cell_m);
      if (block == blocks.end() || block->first != BlockOf(cell))
        block = blocks.try_emplace(BlockOf(cell)).first;
      block->second[OffsetOf(cell) / 8] |= 1 << OffsetOf(cell) % 8;
    }
  }
}

Eigen::AlignedBox3d FreeSpace::Bounds() const {
  Eigen::AlignedBox3d bounds;
  for (const auto& [index, block] : blocks) bounds.extend(BoxOf(index, cell_m));
  return bounds;
}

}  // namespace voxhub
