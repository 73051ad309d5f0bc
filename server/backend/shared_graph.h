#pragma once

#include <map>
#include <memory>
#include <optional>
#include <set>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"
#include "server/backend/events.h"
#include "server/backend/graph_view.h"
#include "server/backend/map_edit.h"
#include "server/backend/pose_graph/loop_admission.h"
#include "server/backend/resume_context.h"
#include "server/backend/site_landmarks.h"

namespace voxhub {

// This is a copy of the pose graph, or of a part of it, for work that takes long.
struct GraphSnapshot {
  GraphView view() const { return {*map, graph, *database, finished}; }

  const Map* map = nullptr;
  const KeyframeDatabase* database = nullptr;
  graph::MapGraph graph;
  std::set<SubmapId> finished;
  uint64_t revision = 0;  // SharedGraph::revision explains it.
};

// SharedGraph owns the pose graph and the keyframe database of one map, and keeps the map in step
// with them. Any thread may call it. Each call holds one lock for a short time: images are loaded,
// grids are made and the whole graph is solved outside of it, on snapshots.
class SharedGraph {
 public:
  // Reads the stored graph. `map` must outlive the result.
  static absl::StatusOr<std::unique_ptr<SharedGraph>> Load(Map& map);

  Map& map() const { return map_; }
  KeyframeDatabase& database() { return database_; }

  // Calls `read` with a GraphView, under the lock.
  template <typename Reader>
  auto Read(const Reader& read) const {
    const absl::MutexLock lock(&mutex_);
    return read(view());
  }
  GraphSnapshot Copy() const;
  // Both have the poses of all submaps too. The first has a submap and its keyframes.
  GraphSnapshot Excerpt(SubmapId submap) const;
  GraphSnapshot Excerpt(std::span<const NodeId> nodes) const;
  // This rises with each edit, and with each closure that moves more than its own surroundings.
  uint64_t revision() const;
  // This rises with each event of a robot, and with each transaction.
  uint64_t event_count() const;

  // These are for the events of robots, each trajectory's in their order.
  void Add(TrajectoryId trajectory, const SubmapOpened& event);
  void Add(TrajectoryId trajectory, const SubmapFinished& event);
  void Add(TrajectoryId trajectory, const KeyframeTaken& event);
  void Add(TrajectoryId trajectory, const StreamEnded& event);
  MapCorrection CorrectionOf(TrajectoryId trajectory);
  // This is for a stream that has ended, and whose last frame was at `trajectory_T_camera`.
  absl::StatusOr<ResumeContext> Resume(FrameId last, const Eigen::Isometry3d& trajectory_T_camera,
                                       gpu::Device& device);

  struct Admitted {
    std::vector<ConstraintRecord> loops;  // Each has the status that it was given.
    bool is_local = true;                 // graph::Closure explains it.
  };
  // Adds loops that were measured from `revision` on, and closes those that it accepts. It drops
  // one whose submap has been edited since, and one that it has already.
  Admitted AddLoops(std::vector<ConstraintRecord> loops, uint64_t revision, gpu::Device& device,
                    const BackendOptions& options);
  void RejectJoin(TrajectoryId a, TrajectoryId b);
  // Replaces what bundle adjustment has found for these trajectories, unless a loop has been
  // withdrawn since `revision`. Returns whether it did.
  bool ReplaceBundle(const std::set<TrajectoryId>& trajectories,
                     std::span<const ConstraintRecord> constraints, uint64_t revision);
  // Optimizes all poses.
  void Solve();
  // Does so if a landmark with a prior has been sighted since the last time.
  void SolveForNewPriors();
  std::vector<graph::Landmark> Landmarks(const Site& site) const;

  // Applies an edit that was planned at `revision`, unless a loop has been withdrawn since.
  bool Apply(MapEdit edit, uint64_t revision);
  // Applies an edit together with a change of the graph and the site, so that readers and the store
  // get all of it or none. The change returns whether it has solved for the poses.
  using Change = absl::FunctionRef<bool(graph::MapGraph&, Site&, MapChanges&)>;
  void Transact(MapEdit edit, Change change);
  // This changes the site alone, if `change` succeeds.
  absl::Status ChangeSite(absl::FunctionRef<absl::Status(Site&)> change);
  void AddSightings(const PoseRecord& keyframe, std::span<const TagPose> tags);
  // Returns whether a robot still tracks against the submap, or will link its next keyframe to it.
  bool IsInUse(SubmapId submap) const;
  bool IsStreaming(TrajectoryId trajectory) const;
  // Returns whether a robot was lost, and no loop has placed it yet.
  bool IsLost(TrajectoryId trajectory) const;
  // Returns the finished submaps whose keyframes have been solved for since the last call.
  std::set<SubmapId> TakeSolvedSubmaps();

 private:
  // This is what the graph knows of a robot that is streaming.
  struct Stream {
    MapCorrection correction;
    // This is its latest keyframe, or its origin before there is one.
    NodeId last;
    Eigen::Isometry3d trajectory_T_last = Eigen::Isometry3d::Identity();
    std::optional<SubmapId> last_submap;  // That keyframe is in it.
    SubmapId active{};
    std::optional<SubmapId> also_tracked;
    // It was lost after this node, and no loop has placed it yet. Once it has added as many nodes
    // as the graph had then, the new part counts as the map.
    std::optional<NodeId> lost_after;
    size_t nodes_to_go = 0;
  };

  explicit SharedGraph(Map& map);
  GraphView view() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    return {map_, graph_, database_, finished_};
  }
  Stream& StreamOf(TrajectoryId trajectory) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Places a trajectory that has just opened its first submap, by a frame that it shares.
  void Attach(TrajectoryId trajectory, const SubmapOpened& event)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  bool IsCurrent(NodeId node, uint64_t revision) const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Follow(const graph::Closure& closure) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Returns the edit's update, which is still to be published.
  MapUpdate Absorb(MapEdit edit) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Closures and edits leave priors out, so this solves for all poses if there are any.
  void FollowPriors(const Site& site) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Moves the map to the graph's poses.
  void PublishPoses(MapUpdate update = {}) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Applies the update to the map, together with the constraints that changed.
  void Publish(MapUpdate update = {}) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Map& map_;
  KeyframeDatabase database_;

  mutable absl::Mutex mutex_;
  graph::MapGraph graph_ ABSL_GUARDED_BY(mutex_);
  std::set<SubmapId> finished_ ABSL_GUARDED_BY(mutex_);
  std::set<SubmapId> solved_ ABSL_GUARDED_BY(mutex_);
  std::map<TrajectoryId, Stream> streams_ ABSL_GUARDED_BY(mutex_);
  PositionFixes fixes_ ABSL_GUARDED_BY(mutex_);
  bool has_new_priors_ ABSL_GUARDED_BY(mutex_) = false;
  uint64_t event_count_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t revision_ ABSL_GUARDED_BY(mutex_) = 0;
  // These two hold revisions.
  uint64_t withdrawn_at_ ABSL_GUARDED_BY(mutex_) = 0;
  std::map<SubmapId, uint64_t> edited_at_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace voxhub
