#pragma once

#include <Eigen/Geometry>
#include <cstdint>
#include <vector>

#include "gpu/buffer.h"
#include "gpu/camera.h"
#include "gpu/tsdf_volume.h"
#include "proto/codecs/image.h"

namespace voxhub::gpu {

// Synthesizes views through one camera, and holds the latest on the device.
class Raycaster {
 public:
  Raycaster(Device& device, const Camera& camera);

  // Each pixel gets the nearest surface. Where several volumes hold it, it gets their average by
  // confidence, in which finer and more often seen voxels prevail.
  void Render(Device& device, std::vector<PlacedVolume> volumes,
              const Eigen::Isometry3d& frame_T_camera);

  // The two halves of Render, for volumes that are not all at hand at once.
  void Clear(Device& device);
  void Draw(Device& device, std::vector<PlacedVolume> volumes,
            const Eigen::Isometry3d& frame_T_camera);

  const Camera& camera() const { return camera_; }
  const ImageRef<float>& depth() const { return depth_.ref(); }
  const ImageRef<uint32_t>& packed_colors() const { return packed_colors_.ref(); }

  Image<float> DownloadDepth(Device& device) const;
  Image<Rgb> DownloadColor(Device& device) const;

 private:
  Camera camera_;
  DeviceImage<uint64_t> slices_;
  DeviceImage<float> depth_;
  DeviceImage<uint32_t> packed_colors_;
  DeviceImage<float> confidence_;
};

}  // namespace voxhub::gpu
