#include "server/mapping/restoring.h"

#include <map>
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/mapping/keyframe_stage.h"

namespace voxhub {

absl::StatusOr<Submap> RestoreSubmap(MapStore& store, SubmapId id, const Resources& resources) {
  ASSIGN_OR_RETURN(const std::vector<PoseRecord> poses, store.ReadKeyframePoses(id));
  ASSIGN_OR_RETURN(const std::vector<TrajectorySummary> trajectories, store.ReadTrajectories());
  std::map<TrajectoryId, Sensors> sensors;
  for (const TrajectorySummary& t : trajectories) sensors[t.record.id] = t.record.sensors;

  KeyframeStage stage(resources.make_device(), store.voxel_size_m());
  Submap submap;
  for (const PoseRecord& pose : poses) {
    const absl::StatusOr<KeyframeRecord> keyframe = store.ReadKeyframe(pose.frame);
    if (absl::IsDataLoss(keyframe.status())) {
      resources.warn(absl::StrCat("frame ", pose.frame.number, " of trajectory ",
                                  static_cast<uint32_t>(pose.frame.trajectory),
                                  " is left out: ", keyframe.status().message()));
      continue;
    }
    RETURN_IF_ERROR(keyframe.status());
    RETURN_IF_ERROR(stage.Load(*keyframe, sensors.at(pose.frame.trajectory)).status());
    stage.Fuse(pose.submap_T_camera, submap);
  }
  return submap;
}

}  // namespace voxhub
