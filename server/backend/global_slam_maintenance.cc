// This is GlobalSlam's work on finished submaps: rebuilding, merging and refinement.
#include "server/backend/global_slam.h"
#include "server/backend/maintenance/bundle_adjustment.h"
#include "server/backend/maintenance/frame_refinement.h"
#include "server/backend/maintenance/merging.h"
#include "server/backend/maintenance/rebuilding.h"
#include "server/backend/maintenance/refinement.h"
#include "server/backend/pose_graph/optimizer.h"

namespace voxhub {

namespace {

double LargestMoveM(const std::map<NodeId, Eigen::Isometry3d>& before,
                    const std::map<NodeId, Eigen::Isometry3d>& after) {
  double largest_m = 0;
  for (const auto& [node, pose] : after) {
    if (node.kind != NodeId::Kind::kKeyframe) continue;
    largest_m = std::max(largest_m, (pose.translation() - before.at(node).translation()).norm());
  }
  return largest_m;
}

}  // namespace

bool GlobalSlam::IsInUse(SubmapId submap) const {
  return std::ranges::any_of(trajectories_, [submap](const auto& entry) {
    return entry.second.tracked.contains(submap) || entry.second.last_submap == submap;
  });
}

std::set<SubmapId> GlobalSlam::DeformedBy(double voxels) const {
  std::set<SubmapId> deformed = finished_;
  std::erase_if(deformed, [&](SubmapId submap) {
    return DeformationM(view(), submap) < voxels * map_.voxel_size_m();
  });
  return deformed;
}

absl::StatusOr<bool> GlobalSlam::DoMaintenanceTask() {
  if (!deformed_.empty()) {
    RETURN_IF_ERROR(Rebuild({deformed_.extract(deformed_.begin()).value()}));
    return true;
  }
  const auto idle =
      std::ranges::find_if_not(merge_candidates_, [this](SubmapId id) { return IsInUse(id); });
  if (idle == merge_candidates_.end()) return false;
  RETURN_IF_ERROR(MergeIfRedundant(merge_candidates_.extract(idle).value()));
  return true;
}

absl::Status GlobalSlam::DoAllMaintenance() {
  RETURN_IF_ERROR(Rebuild(std::exchange(deformed_, {})));
  for (bool more = true; more;) {
    ASSIGN_OR_RETURN(more, DoMaintenanceTask());
  }
  return absl::OkStatus();
}

// In a cluster, idle servers take some of the submaps.
absl::Status GlobalSlam::Rebuild(const std::set<SubmapId>& submaps,
                                 const std::function<bool()>& cancelled) {
  if (submaps.empty()) return absl::OkStatus();
  RETURN_IF_ERROR(map_.writer().Flush());
  RebuildQueue* queue = map_.store().rebuild_queue();
  std::map<SubmapId, JobId> jobs;
  for (const SubmapId submap : submaps) {
    if (queue == nullptr) break;
    if (const auto job = queue->Post(RebuildOrderOf(view(), submap)); job.ok()) jobs[submap] = *job;
  }
  for (const SubmapId submap : submaps) {
    if (cancelled()) break;
    // Without this, the grids of a whole map could wait in memory.
    RETURN_IF_ERROR(map_.writer().Flush());
    ASSIGN_OR_RETURN(
        SubmapRebuild rebuild,
        PlanRebuild(view(), loader_, submap,
                    jobs.contains(submap) ? queue->Collect(jobs[submap]) : std::nullopt));
    for (const PoseRecord& keyframe : rebuild.keyframes) database_.Put(keyframe);
    graph_.Reanchor(NodeId::Of(submap), rebuild.update.map_T_submaps.at(submap));
    Publish(std::move(rebuild.update));
  }
  return absl::OkStatus();
}

absl::Status GlobalSlam::MergeIfRedundant(SubmapId submap) {
  ASSIGN_OR_RETURN(std::optional<SubmapMerge> merge, PlanMerge(view(), loader_, submap));
  if (!merge) return absl::OkStatus();
  for (const PoseRecord& keyframe : merge->kept_keyframes) database_.Put(keyframe);
  for (const FrameId keyframe : merge->update.changes.removed_keyframes) database_.Remove(keyframe);
  graph_.Reparent(merge->successors);
  finished_.erase(submap);
  Publish(std::move(merge->update));
  return absl::OkStatus();
}

absl::StatusOr<Refinement> GlobalSlam::Refine(const std::function<bool()>& cancelled,
                                              const BackendOptions& options) {
  if (refined_with_ == options) return Refinement();
  deformed_.clear();
  RETURN_IF_ERROR(map_.writer().Flush());
  RETURN_IF_ERROR(AddMissingFeatures());
  ASSIGN_OR_RETURN(const Refinement refinement,
                   AllPosesAreGiven(view()) ? Refinement() : RefineInRounds(cancelled, options));
  if (cancelled()) return absl::CancelledError("the refinement was stopped");
  merge_candidates_ = options.merging ? finished_ : std::set<SubmapId>();
  RETURN_IF_ERROR(DoAllMaintenance());
  refined_with_ = options;
  return refinement;
}

// A busy server or a crash leaves keyframes without features.
absl::Status GlobalSlam::AddMissingFeatures() {
  for (const SubmapId submap : finished_) {
    for (const auto& [pose, has_features] : database_.KeyframesIn(submap)) {
      if (has_features) continue;
      ASSIGN_OR_RETURN(const KeyframeRecord keyframe, map_.store().ReadKeyframe(pose.frame));
      RETURN_IF_ERROR(AddFeatures(pose, keyframe).status());
    }
  }
  return absl::OkStatus();
}

absl::StatusOr<Refinement> GlobalSlam::RefineInRounds(const std::function<bool()>& cancelled,
                                                      const BackendOptions& options) {
  // A rebuilt submap has only its keyframes to average, so a slight deformation is the lesser evil.
  constexpr double kMaxDeformationVoxels = 0.5;

  Refinement refinement;
  LruCache& grids = *map_.resources().cache;
  KeyframeCache cache(map_);
  // The first round takes all submaps, and each later one those that were rebuilt.
  std::set<SubmapId> changed = finished_;
  while (!changed.empty() && refinement.round_count < options.refinement_rounds && !cancelled()) {
    const std::map<TrajectoryId, TrajectoryId> components = graph_.Components();
    size_t loop_count = 0;
    for (const SubmapId submap : changed) {
      if (cancelled() || !options.loop_closure) break;
      ASSIGN_OR_RETURN(const auto loops, RegisterToNeighbours(view(), loader_, submap, options));
      for (const ConstraintRecord& loop : loops) graph_.Put(loop);
      loop_count += loops.size();
    }
    const std::map<NodeId, Eigen::Isometry3d> before = graph_.poses();
    bool moved = false;
    graph_.Solve([&](graph::PoseGraph<3>& graph, const auto& /*index*/) {
      if (loop_count > 0 || refinement.round_count == 0) moved = graph::UpdateIncrementally(graph);
      if (!moved && refinement.round_count == 0) graph::OptimizeLocally(graph);
    });
    // Loops that agree with the bundle's poses give nothing new to go by.
    if (refinement.round_count > 0 && !moved && components == graph_.Components()) break;
    ++refinement.round_count;
    grids.MakeRoom(grids.budget().memory_bytes / 2);
    RETURN_IF_ERROR(AdjustKeyframes(cache, cancelled));
    refinement.largest_move_m =
        std::max(refinement.largest_move_m, LargestMoveM(before, graph_.poses()));
    graph_.AdoptPoses();
    PublishPoses();
    changed = DeformedBy(kMaxDeformationVoxels);
    RETURN_IF_ERROR(Rebuild(changed, cancelled));
    refinement.rebuilt_submap_count += static_cast<int>(changed.size());
  }
  Publish();
  RETURN_IF_ERROR(StoreRefinedFrames(cache, cancelled));
  return refinement;
}

absl::Status GlobalSlam::AdjustKeyframes(KeyframeCache& cache,
                                         const std::function<bool()>& cancelled) {
  RETURN_IF_ERROR(map_.writer().Flush());
  ASSIGN_OR_RETURN(const AdjustedBundle bundle, AdjustBundle(view(), cache, cancelled));
  graph_.SolveWith(bundle.constraints);
  MapUpdate update{.changes = {.poses = bundle.keyframes}};
  for (const PoseRecord& keyframe : bundle.keyframes) database_.Put(keyframe);
  for (const auto& [trajectory, calibration] : bundle.calibrations) {
    Sensors sensors = map_.SensorsOf(trajectory);
    sensors.calibration = calibration;
    if (calibration.IsSound()) update.sensors[trajectory] = std::move(sensors);
  }
  Publish(std::move(update));
  return absl::OkStatus();
}

// A submap that was not worth rebuilding keeps its grids, and still gets the better poses.
absl::Status GlobalSlam::StoreRefinedFrames(KeyframeCache& cache,
                                            const std::function<bool()>& cancelled) {
  for (const SubmapId submap : finished_) {
    if (cancelled()) break;
    RETURN_IF_ERROR(map_.writer().Flush());
    ASSIGN_OR_RETURN(std::vector<PoseRecord> poses, RefineFrames(view(), cache, submap));
    for (const PoseRecord& pose : poses) {
      if (graph_.poses().contains(NodeId::Of(pose.frame))) database_.Put(pose);
    }
    Publish({.changes = {.poses = std::move(poses)}});
  }
  return absl::OkStatus();
}

}  // namespace voxhub
