#include "server/mapping/submap.h"

namespace voxhub {

Submap Submap::For(gpu::Device& device, const SubmapRecord& record,
                   const gpu::FramePyramid& frame) {
  Submap submap{.record = record};
  const size_t level_count = gpu::DepthBands(frame).size();
  for (float voxel_size_m = frame.voxel_size_m(); submap.levels.size() < level_count;
       voxel_size_m *= gpu::kLevelScale) {
    submap.levels.emplace_back(device, voxel_size_m);
  }
  return submap;
}

void Submap::Fuse(gpu::Device& device, gpu::Fuser& fuser, const gpu::FramePyramid& frame,
                  const Eigen::Isometry3d& submap_T_camera) {
  const std::vector<gpu::DepthBand> bands = gpu::DepthBands(frame);
  for (size_t i = 0; i < levels.size(); ++i) {
    fuser.Fuse(device, frame, submap_T_camera, bands[i], levels[i]);
  }
  device.Wait();
}

size_t Submap::LeafCount() const {
  size_t count = 0;
  for (const gpu::Volume& level : levels) count += level.leaves().size();
  return count;
}

Eigen::AlignedBox3d Submap::Bounds() const {
  Eigen::AlignedBox3d bounds;
  for (const gpu::Volume& level : levels) bounds.extend(level.Bounds());
  return bounds.isEmpty() ? bounds : bounds.transformed(record.map_T_submap);
}

std::vector<gpu::PlacedVolume> VolumesOf(std::span<const SubmapPtr> submaps,
                                         const Eigen::Isometry3d& frame_T_map) {
  std::vector<gpu::PlacedVolume> volumes;
  for (const SubmapPtr& submap : submaps) {
    for (const gpu::Volume& level : submap->levels) {
      volumes.push_back({&level, frame_T_map * submap->record.map_T_submap});
    }
  }
  return volumes;
}

}  // namespace voxhub
