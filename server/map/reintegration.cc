#include "server/map/reintegration.h"

#include <map>

#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/map/floaters.h"

namespace voxhub {

absl::Status FuseKeyframes(MapStore& store, std::span<const PoseRecord> keyframes,
                           const Resources& resources, KeyframeStage& stage, Submap& submap) {
  std::map<TrajectoryId, Sensors> sensors;
  for (const PoseRecord& pose : keyframes) {
    const TrajectoryId trajectory = pose.frame.trajectory;
    const absl::StatusOr<KeyframeRecord> keyframe = store.ReadKeyframe(pose.frame);
    if (absl::IsDataLoss(keyframe.status())) {
      resources.warn(absl::StrCat("frame ", pose.frame.number, " of trajectory ",
                                  static_cast<uint32_t>(trajectory),
                                  " is left out: ", keyframe.status().message()));
      continue;
    }
    RETURN_IF_ERROR(keyframe.status());
    if (!sensors.contains(trajectory)) {
      ASSIGN_OR_RETURN(sensors[trajectory], store.ReadSensors(trajectory));
    }
    RETURN_IF_ERROR(stage.Load(*keyframe, sensors[trajectory]).status());
    stage.Fuse(pose.submap_T_camera, submap);
  }
  return absl::OkStatus();
}

absl::StatusOr<Submap> RestoreSubmap(MapStore& store, SubmapId id, const Resources& resources) {
  ASSIGN_OR_RETURN(const std::vector<PoseRecord> keyframes, store.ReadKeyframePoses(id));
  KeyframeStage stage(resources.make_device(), store.voxel_size_m());
  Submap submap;
  RETURN_IF_ERROR(FuseKeyframes(store, keyframes, resources, stage, submap));
  return submap;
}

absl::StatusOr<Submap> RebuildSubmap(MapStore& store, const RebuildOrder& order,
                                     const Resources& resources, KeyframeStage& stage) {
  Submap submap;
  RETURN_IF_ERROR(FuseKeyframes(store, order.keyframes, resources, stage, submap));
  gpu::Sweeper sweeper;
  if (!submap.levels.empty()) DropLeftovers(stage.device(), sweeper, submap);
  return submap;
}

}  // namespace voxhub
