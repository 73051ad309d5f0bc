#pragma once

#include <Eigen/Geometry>
#include <atomic>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"
#include "server/map/map_writer.h"
#include "server/map/resources.h"
#include "server/map/shared_submap.h"
#include "server/map/submap_index.h"
#include "server/map/tile_cache.h"
#include "storage/map_store.h"
#include "storage/site.h"

namespace voxhub {

// Poses that a robot gives are in the frame of this one.
inline constexpr TrajectoryId kFirstTrajectory{1};

// The region that holds everything.
Eigen::AlignedBox3d Everywhere();

// Where a robot stands. It tracks in a frame of its own, which loop closure knows nothing of but
// this.
struct MapCorrection {
  TrajectoryId component{};
  Eigen::Isometry3d map_T_trajectory = Eigen::Isometry3d::Identity();
  // Up to this submap, loops have placed the robot wherever it was lost.
  SubmapId placed_submap{};
};

// A box in the frame of a component, which any of its trajectories names. By default the first.
struct Region {
  static Region Around(const Eigen::Vector3d& point, double reach_m, TrajectoryId component) {
    return {Grown(Eigen::AlignedBox3d(point), reach_m), component};
  }

  Eigen::AlignedBox3d box = Everywhere();
  TrajectoryId component{};
};

// What loop closure does to a map, all at once.
struct MapUpdate {
  struct Placement {
    MapCorrection correction;
    Eigen::Isometry3d map_T_origin;
  };

  std::map<TrajectoryId, Placement> trajectories;
  std::map<TrajectoryId, Sensors> sensors;  // These have new calibrations.
  // Finished submaps, which from now on do not follow their robot.
  std::map<SubmapId, Eigen::Isometry3d> map_T_submaps;
  std::vector<std::shared_ptr<FinishedSubmap>> new_grids;
  // All else. Its `removed_submaps` leave the map.
  MapChanges changes;
  // Each is finished, and either new, with its grids above, or goes to another trajectory.
  std::vector<SubmapRecord> submaps;
  std::optional<Site> site;
};

// This is the content of the submaps in a read replica's change set.
struct ReplicatedGrids {
  std::map<SubmapId, std::shared_ptr<FinishedSubmap>> finished;
  std::map<SubmapId, std::shared_ptr<SharedSubmap>> unfinished;
};

struct MapDescription {
  Eigen::AlignedBox3d bounds;  // Of the first component.
  size_t submap_count = 0;
  size_t loop_count = 0;
  std::vector<TrajectorySummary> trajectories;
};

// An open map: the submaps of all its robots, and the store behind them. Any thread may call it.
class Map {
 public:
  // Reads where the submaps are, and none of their grids. Those that a crash left unfinished are
  // rebuilt from their keyframes. If the store has a journal, the map is empty until that is
  // applied.
  static absl::StatusOr<std::shared_ptr<Map>> Open(std::shared_ptr<MapStore> store,
                                                   Resources resources);
  // Returns a new map of the same store, which has been changed behind this one. This one then
  // exists no more.
  absl::StatusOr<std::shared_ptr<Map>> Reopen();

  double voxel_size_m() const { return store_->voxel_size_m(); }
  std::unique_ptr<gpu::Device> MakeDevice() const { return resources_.MakeDevice(); }
  const Resources& resources() const { return resources_; }
  absl::Status CheckWritable() const;
  MapWriter& writer() const { return writer_; }
  // For reading. It lacks what the writer has not flushed.
  MapStore& store() const { return *store_; }

  // Removes the map from its store. Calls that are under way go on, and those that last should ask.
  absl::Status Destroy();
  absl::Status CheckExists() const;

  // These are for robots. A submap is placed in its trajectory's frame.
  absl::StatusOr<TrajectoryId> AddTrajectory(const std::string& robot, const Sensors& sensors,
                                             const std::string& stream_id = "");
  // Gives each camera that has no initial calibration what the map has estimated for it: all of it
  // from the same robot's latest stream, or else the timing from a camera with the same intrinsics.
  Sensors WithKnownCalibration(const std::string& robot, Sensors sensors) const;
  std::optional<TrajectoryId> FindStream(const std::string& stream_id) const;
  SubmapId AddSubmap(TrajectoryId trajectory, std::shared_ptr<SharedSubmap> grids,
                     const Eigen::Isometry3d& trajectory_T_submap);
  void MoveSubmap(SubmapId id, const Eigen::Isometry3d& trajectory_T_submap);
  // `grids` must not change from now on.
  void FinishSubmap(SubmapId id, SubmapPtr grids);
  // Returns whether an edit waits for the robot to finish this submap.
  bool ShouldFinish(SubmapId id) const;

  // For loop closure, which is the only one to rearrange. The first three are for a trajectory that
  // exists.
  Sensors SensorsOf(TrajectoryId trajectory) const;
  MapCorrection CorrectionOf(TrajectoryId trajectory) const;
  Eigen::Isometry3d OriginOf(TrajectoryId trajectory) const;
  SubmapId ReserveSubmapId();
  void AskToFinish(SubmapId id);
  std::shared_ptr<FinishedSubmap> AsFinished(SubmapId id, Submap grids) const;
  void Apply(MapUpdate update);

  // This is for the read replica of a map that another server writes.
  absl::Status ApplyChanges(const ChangeSet& change_set, const ReplicatedGrids& grids);

  // For readers. They get nothing of a stream that was dropped, and a quarantined one is a
  // component that they get only by name.
  std::shared_ptr<const Site> site() const;
  // The oldest that has a surface, or 0.
  TrajectoryId FirstComponent() const;
  // Returns all that have a surface.
  std::set<TrajectoryId> Components() const;
  absl::Status CheckTrajectory(TrajectoryId trajectory) const;
  std::optional<SubmapRef> FindSubmap(SubmapId id) const;
  absl::StatusOr<PlacedSubmap> LoadSubmap(gpu::Device& device, SubmapId id) const;
  // Those that know anything of the region, oldest first. The cost goes with their number.
  std::vector<SubmapRef> FindSubmaps(const Region& region = {}) const;
  std::map<SubmapId, Eigen::Isometry3d> SubmapPoses(const Region& region) const;
  std::optional<gpu::Camera> FirstCamera() const;
  absl::StatusOr<MapDescription> Describe();
  // Up to `limit` poses of the later frames of one trajectory.
  absl::StatusOr<std::vector<PlacedPose>> ReadPoses(FrameId after, int limit);
  TileCache& tiles() { return tiles_; }

 private:
  struct TrajectoryEntry {
    TrajectoryRecord record;
    Eigen::Isometry3d map_T_trajectory = Eigen::Isometry3d::Identity();
    SubmapId placed_submap{};
    bool has_surface = false;  // In a finished submap.
  };
  struct Slot {
    SubmapRef Ref() const;

    SubmapRecord record;
    // One of these two.
    std::shared_ptr<SharedSubmap> active;
    std::shared_ptr<FinishedSubmap> finished;
    uint32_t generation = 0;
    std::optional<Eigen::Isometry3d> trajectory_T_submap;  // While it follows its robot.
    bool should_finish = false;
  };

  Map(std::shared_ptr<MapStore> store, Resources resources);
  absl::Status Load();
  absl::StatusOr<std::shared_ptr<const Site>> ReadSite() const;
  // For a finished submap that is new, or has moved.
  void Index(const Slot& slot) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const std::shared_ptr<MapStore> store_;
  const Resources resources_;
  mutable MapWriter writer_;
  TileCache tiles_;
  std::atomic<bool> destroyed_ = false;
  std::atomic<bool> reopened_ = false;

  // Also held while a change goes to the writer, so that the store gets them in their order.
  mutable absl::Mutex mutex_;
  std::map<TrajectoryId, TrajectoryEntry> trajectories_ ABSL_GUARDED_BY(mutex_);
  std::map<SubmapId, Slot> slots_ ABSL_GUARDED_BY(mutex_);
  // Each slot is in one of these two.
  std::set<SubmapId> active_ ABSL_GUARDED_BY(mutex_);
  SubmapIndex finished_ ABSL_GUARDED_BY(mutex_);
  std::shared_ptr<const Site> site_ ABSL_GUARDED_BY(mutex_) = std::make_shared<const Site>();
  uint32_t last_submap_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace voxhub
