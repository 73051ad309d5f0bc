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

double TsdfDecay::Find(Device& device, const Eigen::Isometry3d& volume_T_camera,
                       const TsdfVolume& volume) {
  found_.clear();
  if (volume.leaves().empty()) return 0;
  free_range_.camera_T_index = ToTransform(volume_T_camera.inverse() * volume.volume_T_index());
  device.Run(FindSeenThroughLeaves{volume.grid(), free_range_,
                                   seen_through_.Reset(device, volume.leaves().size())});
  double voxels = 0;
  for (const auto [slot, voxel_count] : seen_through_.Read(device)) {
    found_.push_back(slot);
    voxels += voxel_count;
  }
  return voxels / kMinTruncationVoxels * volume.voxel_size_m() * volume.voxel_size_m();
}

void TsdfDecay::Apply(Device& device, float kept_share, TsdfVolume& volume) {
  if (found_.empty()) return;
  slots_.Write(device, found_);
  const int count = static_cast<int>(found_.size());
  device.Run(DecayVoxels{volume.grid(), slots_.data(), count, free_range_, kept_share,
                         volume.NewRevision()});
  device.Run(FindNegativeMasks{volume.grid(), slots_.data(), count});
}

void TsdfDecay::Empty(Device& device, std::span<const int32_t> slots, TsdfVolume& volume) {
  free_range_ = {};
  found_.assign(slots.begin(), slots.end());
  Apply(device, 0, volume);
}

}  // namespace voxhub::gpu
