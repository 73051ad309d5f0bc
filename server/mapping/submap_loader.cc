#include "server/mapping/submap_loader.h"

#include "proto/status/macros.h"
#include "server/mapping/frame.h"
#include "storage/vdb_codec.h"

namespace voxhub {

absl::StatusOr<Submap> LoadSubmap(gpu::Device& device, const SubmapRecord& record,
                                  const std::vector<GridRecord>& grids) {
  Submap submap{.record = record};
  for (const GridRecord& grid : grids) {
    ASSIGN_OR_RETURN(const gpu::HostGrid content, DecodeVdb(grid.vdb));
    submap.levels.emplace_back(device, content);
  }
  device.Wait();
  return submap;
}

absl::StatusOr<Submap> RebuildSubmap(gpu::Device& device, const SubmapRecord& record,
                                     const Sensors& sensors, MapStore& store) {
  gpu::FramePyramid pyramid(device, sensors.camera, sensors.noise,
                            static_cast<float>(store.voxel_size_m()));
  gpu::Fuser fuser;
  Submap submap = Submap::For(device, record, pyramid);
  ASSIGN_OR_RETURN(const std::vector<PoseRecord> poses, store.ReadKeyframePoses(record.id));
  for (const PoseRecord& pose : poses) {
    ASSIGN_OR_RETURN(const KeyframeRecord keyframe,
                     store.ReadKeyframe(pose.trajectory, pose.frame_number));
    ASSIGN_OR_RETURN(FrameImages images, DecodeImages(keyframe.depth, keyframe.color, sensors));
    DropUnreliable(images, sensors);
    pyramid.Prepare(device, images.depth_m, images.color, keyframe.color_from_depth);
    submap.Fuse(device, fuser, pyramid, pose.submap_T_camera);
  }
  device.Wait();
  return submap;
}

}  // namespace voxhub
