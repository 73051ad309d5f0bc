#include "server/closing/rebuilding.h"

#include <algorithm>
#include <utility>

#include "proto/status/macros.h"
#include "server/closing/pose_field.h"
#include "server/mapping/leftovers.h"
#include "server/tracking/pose_math.h"

namespace voxhub {

double BendM(const Survey& survey, SubmapId submap) {
  const std::vector<Place> keyframes = survey.atlas.PlacesIn(submap);
  const PoseField field(keyframes, survey.graph);
  double bend_m = 0;
  for (const auto& [pose, described] : keyframes) {
    bend_m = std::max(bend_m, ViewGapM(survey.graph.PoseOf(submap) * pose.submap_T_camera,
                                       field.MapFromCamera(pose)));
  }
  return bend_m;
}

absl::Status Rebuild(Survey& survey, SubmapId submap) {
  RETURN_IF_ERROR(survey.map.writer().Flush());
  std::vector<Place> keyframes = survey.atlas.PlacesIn(submap);
  const PoseField field(keyframes, survey.graph);
  const Eigen::Isometry3d map_T_submap =
      LatticePoseNear(survey.graph.PoseOf(submap).translation(), survey.map.voxel_size_m());
  const auto move = [&](PoseRecord& pose) {
    pose.submap_T_camera = map_T_submap.inverse() * field.MapFromCamera(pose);
  };

  Rearrangement rebuilt{.map_T_submaps = {{submap, map_T_submap}}};
  for (Place& keyframe : keyframes) {
    move(keyframe.pose);
    RETURN_IF_ERROR(survey.Stage(keyframe.pose.frame));
    survey.stage.Fuse(keyframe.pose.submap_T_camera, rebuilt.new_grids[submap]);
  }
  gpu::Sweeper sweeper;
  if (!keyframes.empty()) DropLeftovers(survey.stage.device(), sweeper, rebuilt.new_grids[submap]);
  ASSIGN_OR_RETURN(rebuilt.changes.poses, survey.map.store().ReadSubmapPoses(submap));
  std::ranges::for_each(rebuilt.changes.poses, move);

  for (const Place& keyframe : keyframes) survey.atlas.Put(keyframe.pose);
  survey.graph.Reframe(NodeId::Of(submap), map_T_submap);
  survey.Publish(std::move(rebuilt));
  return absl::OkStatus();
}

}  // namespace voxhub
