#include "gpu/tsdf_decay.h"

#include "gpu/to_transform.h"

namespace voxhub::gpu {

void Sweeper::Aim(Device& device, const Clearance& clearance) {
  const Camera& camera = clearance.camera;
  if (clear_m_.ref().width != camera.width || clear_m_.ref().height != camera.height)
    clear_m_ = {device, camera.width, camera.height};
  clear_m_.Upload(device, clearance.clear_m.pixels.data());
  clearance_ = {.camera = camera, .clear_m = clear_m_.ref()};
}

double Sweeper::Find(Device& device, const Eigen::Isometry3d& volume_T_camera,
                     const Volume& volume) {
  found_.clear();
  if (volume.leaves().empty()) return 0;
  clearance_.camera_T_index = ToTransform(volume_T_camera.inverse() * volume.volume_T_index());
  device.Run(
      FindWornLeaves{volume.grid(), clearance_, worn_.Reset(device, volume.leaves().size())});
  double voxels = 0;
  for (const auto [slot, voxel_count] : worn_.Read(device)) {
    found_.push_back(slot);
    voxels += voxel_count;
  }
  return voxels / kMinTruncationVoxels * volume.voxel_size_m() * volume.voxel_size_m();
}

void Sweeper::Wear(Device& device, float kept_share, Volume& volume) {
  if (found_.empty()) return;
  slots_.Write(device, found_);
  const int count = static_cast<int>(found_.size());
  device.Run(WearVoxels{volume.grid(), slots_.data(), count, clearance_, kept_share,
                        volume.NewRevision()});
  device.Run(FindSolids{volume.grid(), slots_.data(), count});
}

void Sweeper::Empty(Device& device, std::span<const int32_t> slots, Volume& volume) {
  clearance_ = {};
  found_.assign(slots.begin(), slots.end());
  Wear(device, 0, volume);
}

}  // namespace voxhub::gpu
