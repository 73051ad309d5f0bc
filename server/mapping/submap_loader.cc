#include "server/mapping/submap_loader.h"

#include "proto/status/macros.h"
#include "storage/vdb_codec.h"

namespace voxhub {

absl::StatusOr<LoadedSubmap> LoadSubmap(MapStore& store, SubmapId id, const Sensors& sensors,
                                        KeyframeStage& stage) {
  ASSIGN_OR_RETURN(const std::vector<GridRecord> grids, store.ReadGrids(id));
  LoadedSubmap submap{.rebuilt = grids.empty()};
  for (const GridRecord& grid : grids) {
    ASSIGN_OR_RETURN(const gpu::HostGrid content, DecodeVdb(grid.vdb));
    submap.grids.levels.emplace_back(stage.device(), content);
  }
  if (!submap.rebuilt) return submap;

  // It was never finished, so it has merged with nothing and all its keyframes are of one robot.
  ASSIGN_OR_RETURN(const std::vector<PoseRecord> poses, store.ReadKeyframePoses());
  for (const PoseRecord& pose : poses) {
    if (pose.submap != id) continue;
    ASSIGN_OR_RETURN(const KeyframeRecord keyframe, store.ReadKeyframe(pose.frame));
    RETURN_IF_ERROR(stage.Load(keyframe, sensors).status());
    stage.Fuse(pose.submap_T_camera, submap.grids);
  }
  return submap;
}

}  // namespace voxhub
