#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <set>

#include "absl/status/statusor.h"
#include "server/backend/events.h"
#include "server/backend/graph_view.h"
#include "server/backend/loop_closure/loop_verification.h"
#include "server/backend/maintenance/keyframe_cache.h"
#include "server/backend/maintenance/masking.h"
#include "server/backend/resume_context.h"

namespace voxhub {

// The fields are those of voxhub.v1.Refinement.
struct Refinement {
  int round_count = 0;
  int rebuilt_submap_count = 0;
  double largest_move_m = 0;
};

// GlobalSlam is the back end of one map. It owns the pose graph and the keyframe database, and
// keeps the map consistent as the events of its robots come in. What it does depends on their order
// alone. One thread at a time may call it, except where a method says otherwise.
class GlobalSlam {
 public:
  // Reads the stored graph. `map` must outlive the result.
  static absl::StatusOr<std::unique_ptr<GlobalSlam>> Load(Map& map);

  // Returns the trajectory's correction after the event.
  absl::StatusOr<MapCorrection> Handle(TrajectoryId trajectory, const FrontendEvent& event);

  // This is for a stream that has ended, and whose last frame was at `trajectory_T_camera`.
  absl::StatusOr<ResumeContext> Resume(FrameId last, const Eigen::Isometry3d& trajectory_T_camera);

  // Registers keyframes again, runs global bundle adjustment, rebuilds the submaps that this
  // deforms, and repeats. Then it solves for every frame again. It leaves a sound map whenever
  // `cancelled` stops it.
  absl::StatusOr<Refinement> Refine(const std::function<bool()>& cancelled,
                                    const BackendOptions& options);

  // Reads the stored features into the database, which takes seconds for a large map. Both this and
  // the database may be used beside the other calls.
  void IndexKeyframes();
  const KeyframeDatabase& database() const { return database_; }

 private:
  // This is what the back end knows of a robot that is streaming.
  struct TrajectoryState {
    TrajectoryId trajectory{};
    MapCorrection correction;
    // This is its latest keyframe, or its origin before there is one.
    NodeId last;
    Eigen::Isometry3d trajectory_T_last = Eigen::Isometry3d::Identity();
    std::optional<SubmapId> last_submap;  // That keyframe is in it.
    // It tracks against these submaps, and so needs no loops with them.
    std::set<SubmapId> tracked;
    // It was here when it last found a loop that became active.
    std::optional<Eigen::Isometry3d> trajectory_T_closure;
    // Its latest loop would give this correction, but is still pending.
    std::optional<MapCorrection> pending_correction;
    BackendOptions options;
  };

  explicit GlobalSlam(Map& map);
  GraphView view() const { return {map_, graph_, database_, finished_}; }
  TrajectoryState& StateOf(TrajectoryId trajectory);

  absl::Status Handle(TrajectoryState& state, const SubmapOpened& event);
  absl::Status Handle(TrajectoryState& state, const SubmapFinished& event);
  absl::Status Handle(TrajectoryState& state, const KeyframeTaken& event);
  absl::Status Handle(TrajectoryState& state, const StreamEnded& event);

  // Extracts, stores and indexes a keyframe's features, and leaves the keyframe loaded.
  absl::StatusOr<Features> AddFeatures(const PoseRecord& pose, const KeyframeRecord& keyframe);
  std::vector<LoopCandidate> CandidatesFor(const TrajectoryState& state, FrameId keyframe,
                                           const Features& features) const;
  // This is for a robot's latest keyframe, which is loaded. It returns whether the graph has new
  // poses or components.
  bool CloseLoops(TrajectoryState& state, FrameId keyframe, const Features& features);

  // Moves the map to the graph's poses, and notes the submaps that are now deformed.
  void FollowGraph();
  void PublishPoses();
  // Applies the update to the map, together with the constraints that changed.
  void Publish(MapUpdate update = {});

  // global_slam_maintenance.cc has the rest, and Refine.

  // Returns whether there was one.
  absl::StatusOr<bool> DoMaintenanceTask();
  absl::Status DoAllMaintenance();
  bool IsInUse(SubmapId submap) const;
  std::set<SubmapId> DeformedBy(double voxels) const;
  absl::Status Rebuild(
      const std::set<SubmapId>& submaps,
      const std::function<bool()>& cancelled = [] { return false; });
  absl::Status MergeIfRedundant(SubmapId submap);
  absl::Status AddMissingFeatures();
  absl::StatusOr<Refinement> RefineInRounds(const std::function<bool()>& cancelled,
                                            const BackendOptions& options);
  absl::Status AdjustKeyframes(KeyframeCache& cache, const std::function<bool()>& cancelled);
  absl::Status StoreRefinedFrames(KeyframeCache& cache, const std::function<bool()>& cancelled);

  Map& map_;
  KeyframeDatabase database_;
  graph::MapGraph graph_;
  KeyframeLoader loader_;
  KeyframeMasker masker_;
  std::map<TrajectoryId, TrajectoryState> trajectories_;
  std::set<SubmapId> finished_;
  std::set<SubmapId> deformed_;
  std::set<SubmapId> merge_candidates_;
  std::vector<FrameId> unindexed_;
  // The map has gained nothing since a refinement with these options.
  std::optional<BackendOptions> refined_with_;
};

}  // namespace voxhub
