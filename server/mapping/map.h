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

struct MapDescription {
  Eigen::AlignedBox3d bounds;
  size_t submap_count = 0;
  std::vector<TrajectorySummary> trajectories;
};

struct MapPose {
  uint64_t frame_number = 0;
  int64_t stamp_ns = 0;
  Eigen::Isometry3d map_T_camera;
  TrackingState state = TrackingState::kTracking;
};

// An open map: the submaps of all its robots, and the store behind them. Any thread may call it.
class Map {
 public:
  // Submaps that a crash left unfinished are rebuilt from their keyframes.
  static absl::StatusOr<std::shared_ptr<Map>> Open(std::unique_ptr<MapStore> store,
                                                   DeviceFactory make_device);

  double voxel_size_m() const { return store_->voxel_size_m(); }
  std::unique_ptr<gpu::Device> MakeDevice() const { return make_device_(); }

  // For robots.
  absl::StatusOr<TrajectoryId> AddTrajectory(const std::string& robot, const Sensors& sensors);
  // Gives the submap its id.
  std::shared_ptr<SharedSubmap> AddSubmap(Submap submap);
  // For one that is not finished.
  void MoveSubmap(SharedSubmap& submap, const Eigen::Isometry3d& map_T_submap);
  void FinishSubmap(SharedSubmap& submap);
  std::vector<SubmapPtr> FinishedSubmaps() const;
  MapWriter& writer() { return writer_; }

  // For readers.
  std::vector<SubmapPtr> Snapshot(gpu::Device& device, const Eigen::AlignedBox3d& region) const;
  std::optional<gpu::Camera> FirstCamera() const;
  absl::StatusOr<MapDescription> Describe();
  // Up to `limit` poses of the frames after `after_frame`.
  absl::StatusOr<std::vector<MapPose>> ReadPoses(TrajectoryId trajectory, uint64_t after_frame,
                                                 int limit);
  TileCache& tiles() { return tiles_; }

 private:
  Map(std::unique_ptr<MapStore> store, DeviceFactory make_device);
  absl::Status Load();
  std::vector<std::shared_ptr<SharedSubmap>> Submaps() const;

  const std::unique_ptr<MapStore> store_;
  const DeviceFactory make_device_;
  MapWriter writer_;
  TileCache tiles_;

  mutable absl::Mutex mutex_;
  std::map<TrajectoryId, Sensors> sensors_ ABSL_GUARDED_BY(mutex_);
  std::map<SubmapId, std::shared_ptr<SharedSubmap>> submaps_ ABSL_GUARDED_BY(mutex_);
};

// The region that holds everything.
Eigen::AlignedBox3d Everywhere();

}  // namespace voxhub
