#include "server/map/reintegration.h"

#include <map>

#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "server/map/floaters.h"

namespace voxhub {

absl::Status IntegrateKeyframes(MapStore& store, std::span<const PoseRecord> keyframes,
                                const Resources& resources, KeyframeLoader& loader,
                                Submap& submap) {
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
    RETURN_IF_ERROR(loader.Load(*keyframe, pose.motion, sensors[trajectory]).status());
    loader.Integrate(pose.submap_T_camera, submap);
  }
  return absl::OkStatus();
}

absl::StatusOr<Submap> RestoreSubmap(MapStore& store, SubmapId id, const Resources& resources) {
  ASSIGN_OR_RETURN(const std::vector<PoseRecord> keyframes, store.ReadKeyframePoses(id));
  KeyframeLoader loader(resources.MakeDevice(), store.voxel_size_m());
  Submap submap;
  RETURN_IF_ERROR(IntegrateKeyframes(store, keyframes, resources, loader, submap));
  return submap;
}

absl::StatusOr<Submap> RebuildSubmap(MapStore& store, const RebuildOrder& order,
                                     const Resources& resources, KeyframeLoader& loader) {
  Submap submap;
  RETURN_IF_ERROR(IntegrateKeyframes(store, order.keyframes, resources, loader, submap));
  gpu::TsdfDecay decay;
  if (!submap.levels.empty()) RemoveFloaters(loader.device(), decay, submap);
  return submap;
}

}  // namespace voxhub
