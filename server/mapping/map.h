#pragma once

#include <Eigen/Geometry>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"
#include "gpu/device_choice.h"
#include "server/mapping/map_writer.h"
#include "server/mapping/shared_submap.h"
#include "server/mapping/tile_cache.h"
#include "storage/map_store.h"

namespace voxhub {

using gpu::DeviceFactory;

// Poses that a robot gives are in the frame of this one.
inline constexpr TrajectoryId kFirstTrajectory{1};

// The region that holds everything.
Eigen::AlignedBox3d Everywhere();

// Where a robot stands. It tracks in a frame of its own, which loop closure knows nothing of but
// this.
struct Standing {
  TrajectoryId component{};
  Eigen::Isometry3d map_T_own = Eigen::Isometry3d::Identity();
};

// A box in the frame of a component, which any of its trajectories names. By default the first.
struct Region {
  Eigen::AlignedBox3d box = Everywhere();
  TrajectoryId component{};
};

// What loop closure does to a map, all at once.
struct Rearrangement {
  struct Place {
    Standing standing;
    Eigen::Isometry3d map_T_origin;
  };

  std::map<TrajectoryId, Place> trajectories;
  // Finished submaps, which from now on do not follow their robot.
  std::map<SubmapId, Eigen::Isometry3d> map_T_submaps;
  std::map<SubmapId, Submap> new_grids;
  // All else. Its `removed_submaps` leave the map.
  MapChanges changes;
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
  // Submaps that a crash left unfinished are rebuilt from their keyframes.
  static absl::StatusOr<std::shared_ptr<Map>> Open(std::unique_ptr<MapStore> store,
                                                   DeviceFactory make_device);

  double voxel_size_m() const { return store_->voxel_size_m(); }
  std::unique_ptr<gpu::Device> MakeDevice() const { return make_device_(); }
  absl::Status CheckWritable() const;
  MapWriter& writer() { return writer_; }
  // For reading. It lacks what the writer has not flushed.
  MapStore& store() { return *store_; }

  // For robots. A submap is placed in its robot's own frame.
  absl::StatusOr<TrajectoryId> AddTrajectory(const std::string& robot, const Sensors& sensors);
  SubmapId AddSubmap(TrajectoryId trajectory, std::shared_ptr<SharedSubmap> grids,
                     const Eigen::Isometry3d& own_T_submap);
  void MoveSubmap(SubmapId id, const Eigen::Isometry3d& own_T_submap);
  void FinishSubmap(SubmapId id);

  // For loop closure. The first two are for a trajectory that exists.
  Sensors SensorsOf(TrajectoryId trajectory) const;
  Standing StandingOf(TrajectoryId trajectory) const;
  void Rearrange(Rearrangement rearrangement);

  // For readers. The snapshots do not change while they are held.
  // The oldest that has a surface, or 0.
  TrajectoryId FirstComponent() const;
  absl::Status CheckTrajectory(TrajectoryId trajectory) const;
  std::optional<PlacedSubmap> Snapshot(gpu::Device& device, SubmapId id) const;
  std::vector<PlacedSubmap> Snapshot(gpu::Device& device, const Region& region = {}) const;
  // With no copying, and so without what robots are writing.
  std::vector<PlacedSubmap> FinishedSubmaps(const Region& region) const;
  std::map<SubmapId, Eigen::Isometry3d> SubmapPoses(TrajectoryId component) const;
  std::optional<gpu::Camera> FirstCamera() const;
  absl::StatusOr<MapDescription> Describe();
  // Up to `limit` poses of the later frames of one trajectory.
  absl::StatusOr<std::vector<PlacedPose>> ReadPoses(FrameId after, int limit);
  TileCache& tiles() { return tiles_; }

 private:
  struct Track {
    TrajectoryRecord record;
    Eigen::Isometry3d map_T_own = Eigen::Isometry3d::Identity();
  };
  struct Slot {
    PlacedSubmap With(SubmapPtr content) const {
      return {record.id, generation, record.map_T_submap, std::move(content)};
    }
    Eigen::AlignedBox3d Bounds() const;

    SubmapRecord record;
    std::shared_ptr<SharedSubmap> grids;
    uint32_t generation = 0;
    std::optional<Eigen::Isometry3d> own_T_submap;  // While it follows its robot.
  };

  Map(std::unique_ptr<MapStore> store, DeviceFactory make_device);
  absl::Status Load();
  std::vector<Slot> SlotsOf(TrajectoryId component) const;
  std::vector<Slot> SlotsIn(const Region& region) const;

  const std::unique_ptr<MapStore> store_;
  const DeviceFactory make_device_;
  MapWriter writer_;
  TileCache tiles_;

  // Also held while a change goes to the writer, so that the store gets them in their order.
  mutable absl::Mutex mutex_;
  std::map<TrajectoryId, Track> tracks_ ABSL_GUARDED_BY(mutex_);
  std::map<SubmapId, Slot> slots_ ABSL_GUARDED_BY(mutex_);
  uint32_t last_submap_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace voxhub
