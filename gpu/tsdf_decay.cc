#include "gpu/tsdf_decay.h"

#include "gpu/to_transform.h"

namespace voxhub::gpu {

void TsdfDecay::SetFreeRange(Device& device, const FreeRangeImage& free_range) {
  const Camera& camera = free_range.camera;
  if (range_m_.ref().width != camera.width || range_m_.ref().height != camera.height)
    range_m_ = {device, camera.width, camera.height};
  range_m_.Upload(device, free_range.range_m.pixels.data());
  free_range_ = {.camera = camera, .range_m = range_m_.ref()};
}

void TsdfDecay::Find(Device& device, const Eigen::Isometry3d& volume_T_camera,
                     const TsdfVolume& volume) {
  const ListRef<int32_t> list = seen_through_.Reset(device, volume.leaves().size());
  found_ = {list.items, static_cast<int>(volume.leaves().size()), list.count};
  found_voxel_size_m_ = volume.voxel_size_m();
  voxel_count_.Reserve(device, 1);
  device.Zero(voxel_count_.data(), sizeof(int32_t));
  free_range_.camera_T_index = ToTransform(volume_T_camera.inverse() * volume.volume_T_index());
  device.Run(FindSeenThroughLeaves{volume.grid(), free_range_, list, voxel_count_.data()});
}

double TsdfDecay::FoundAreaM2(Device& device) const {
  const double voxels = voxel_count_.Read(device, 1).front();
  return voxels / kMinTruncationVoxels * found_voxel_size_m_ * found_voxel_size_m_;
}

void TsdfDecay::Apply(Device& device, float kept_share, TsdfVolume& volume) {
  if (found_.max_count == 0) return;
  device.Run(DecayVoxels{volume.grid(), found_, free_range_, kept_share, volume.NewRevision()});
  device.Run(FindNegativeMasks{volume.grid(), found_});
}

void TsdfDecay::Empty(Device& device, std::span<const int32_t> slots, TsdfVolume& volume) {
  free_range_ = {};
  slots_.Write(device, slots);
  found_ = {slots_.data(), static_cast<int>(slots.size())};
  Apply(device, 0, volume);
}

}  // namespace voxhub::gpu
