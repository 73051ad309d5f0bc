#include "server/backend/maintenance/rebuilding.h"

#include <algorithm>
#include <utility>

#include "proto/status/macros.h"
#include "server/backend/maintenance/submap_deformation.h"
#include "server/geometry/se3.h"
#include "server/map/reintegration.h"

namespace voxhub {
namespace {

// The new frame of a submap, and where its poses go.
class Move {
 public:
  Move(const Survey& survey, SubmapId submap)
      : submap_(submap),
        keyframes_(survey.database.KeyframesIn(submap)),
        field_(keyframes_, survey.graph),
        map_T_submap_(LatticePoseNear(survey.graph.PoseOf(submap).translation(),
                                      survey.map.voxel_size_m())) {}

  const Eigen::Isometry3d& map_T_submap() const { return map_T_submap_; }

  PoseRecord Of(PoseRecord pose) const {
    pose.submap_T_camera = map_T_submap_.inverse() * field_.MapFromCamera(pose);
    return pose;
  }

  RebuildOrder Order() const {
    RebuildOrder order{submap_};
    for (const KeyframeEntry& keyframe : keyframes_) order.keyframes.push_back(Of(keyframe.pose));
    return order;
  }

 private:
  const SubmapId submap_;
  const std::vector<KeyframeEntry> keyframes_;
  const SubmapDeformation field_;
  const Eigen::Isometry3d map_T_submap_;
};

// With the grids that another server has made, if one has.
absl::Status RebuildOne(Survey& survey, SubmapId submap, std::optional<GridRecord> made) {
  MapStore& store = survey.map.store();
  const Move move(survey, submap);
  const RebuildOrder order = move.Order();
  MapUpdate rebuilt{.map_T_submaps = {{submap, move.map_T_submap()}}};
  if (made) {
    ASSIGN_OR_RETURN(rebuilt.new_grids.emplace_back(),
                     FinishedSubmap::Of(store, survey.map.resources(), *std::move(made)));
  } else {
    ASSIGN_OR_RETURN(Submap grids,
                     RebuildSubmap(store, order, survey.map.resources(), survey.loader));
    rebuilt.new_grids = {survey.map.AsFinished(submap, std::move(grids))};
  }
  ASSIGN_OR_RETURN(rebuilt.changes.poses, store.ReadSubmapPoses(submap));
  for (PoseRecord& pose : rebuilt.changes.poses) pose = move.Of(pose);

  for (const PoseRecord& keyframe : order.keyframes) survey.database.Put(keyframe);
  survey.graph.Reanchor(NodeId::Of(submap), move.map_T_submap());
  survey.Publish(std::move(rebuilt));
  return absl::OkStatus();
}

}  // namespace

double DeformationM(const Survey& survey, SubmapId submap) {
  const std::vector<KeyframeEntry> keyframes = survey.database.KeyframesIn(submap);
  const SubmapDeformation field(keyframes, survey.graph);
  double deformation_m = 0;
  for (const auto& [pose, has_features] : keyframes) {
    deformation_m =
        std::max(deformation_m, PoseDistanceM(survey.graph.PoseOf(submap) * pose.submap_T_camera,
                                              field.MapFromCamera(pose)));
  }
  return deformation_m;
}

absl::Status Rebuild(Survey& survey, const std::set<SubmapId>& submaps,
                     const std::function<bool()>& cancelled) {
  if (submaps.empty()) return absl::OkStatus();
  RETURN_IF_ERROR(survey.map.writer().Flush());
  RebuildQueue* queue = survey.map.store().rebuild_queue();
  std::map<SubmapId, JobId> jobs;
  for (const SubmapId submap : submaps) {
    if (queue == nullptr) break;
    if (const auto job = queue->Post(Move(survey, submap).Order()); job.ok()) jobs[submap] = *job;
  }
  for (const SubmapId submap : submaps) {
    if (cancelled()) break;
    // Or the grids of a whole map could wait in memory.
    RETURN_IF_ERROR(survey.map.writer().Flush());
    RETURN_IF_ERROR(RebuildOne(
        survey, submap, jobs.contains(submap) ? queue->Collect(jobs[submap]) : std::nullopt));
  }
  return absl::OkStatus();
}

}  // namespace voxhub
