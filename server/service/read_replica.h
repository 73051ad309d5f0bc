#pragma once

#include <map>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "server/backend/place_recognition/keyframe_database.h"
#include "server/map/keyframe_loader.h"
#include "server/map/map.h"
#include "server/query/live_robots.h"

namespace voxhub {

// Keeps a map as the server that writes it last stored it. The grids of a submap are stored when it
// is finished, so until then they are fused here from its keyframes. Any thread may call it.
class ReadReplica {
 public:
  // `store` has a journal.
  static absl::StatusOr<std::shared_ptr<ReadReplica>> Open(std::unique_ptr<MapStore> store,
                                                           Resources resources);

  Map& map() const { return *map_; }
  // After a failure, the map is as it was and the next call makes up for it.
  absl::Status CatchUp();

  // From the first call on, it also knows places by their look.
  const KeyframeDatabase& Database();
  // Those whose poses have been coming in.
  std::vector<LiveRobot> Robots();

 private:
  struct RobotStatus {
    LiveRobot robot;
    uint64_t frame_number = 0;
    absl::Time time = absl::InfinitePast();
  };

  explicit ReadReplica(std::shared_ptr<Map> map);

  absl::StatusOr<ReplicatedGrids> GridsFor(const ChangeSet& changes)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status Integrate(const PoseRecord& keyframe, SharedSubmap& submap)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void IndexDescriptors() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void UpdateRobots(const ChangeSet& changes, bool is_first);

  const std::shared_ptr<Map> map_;
  KeyframeDatabase database_;

  absl::Mutex mutex_;
  Revision revision_ ABSL_GUARDED_BY(mutex_){};
  KeyframeLoader loader_ ABSL_GUARDED_BY(mutex_);
  std::map<SubmapId, std::shared_ptr<SharedSubmap>> unfinished_ ABSL_GUARDED_BY(mutex_);
  std::set<FrameId> known_ ABSL_GUARDED_BY(mutex_);  // The keyframes that the grids have.
  std::set<FrameId> unindexed_ ABSL_GUARDED_BY(mutex_);
  bool indexes_descriptors_ ABSL_GUARDED_BY(mutex_) = false;

  absl::Mutex robots_mutex_;
  std::map<TrajectoryId, RobotStatus> robots_ ABSL_GUARDED_BY(robots_mutex_);
};

}  // namespace voxhub
