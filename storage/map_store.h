#pragma once

#include <cstdint>
#include <vector>

#include "absl/status/statusor.h"
#include "storage/records.h"

namespace voxhub {

struct MapChanges {
  std::vector<TrajectoryRecord> trajectories;
  std::vector<SubmapRecord> submaps;  // One that is there already has moved.
  std::vector<PoseRecord> poses;
  std::vector<KeyframeRecord> keyframes;
  std::vector<GridRecord> grids;
};

struct TrajectorySummary {
  TrajectoryRecord record;
  uint64_t frame_count = 0;
  uint64_t keyframe_count = 0;
};

// The lasting form of one map. Any thread may call it. Lists come in the order of their ids.
class MapStore {
 public:
  virtual ~MapStore() = default;

  virtual double voxel_size_m() const = 0;
  virtual bool writable() const = 0;

  // Adds all of `changes` or none, and returns when they are on disk.
  virtual absl::Status Commit(const MapChanges& changes) = 0;

  virtual absl::StatusOr<std::vector<TrajectorySummary>> ReadTrajectories() = 0;
  virtual absl::StatusOr<std::vector<SubmapRecord>> ReadSubmaps() = 0;
  // None for a submap that was never finished.
  virtual absl::StatusOr<std::vector<GridRecord>> ReadGrids(SubmapId submap) = 0;
  // Up to `limit` poses of the frames after `after_frame`.
  virtual absl::StatusOr<std::vector<PoseRecord>> ReadPoses(TrajectoryId trajectory,
                                                            uint64_t after_frame, int limit) = 0;
  virtual absl::StatusOr<std::vector<PoseRecord>> ReadKeyframePoses(SubmapId submap) = 0;
  virtual absl::StatusOr<KeyframeRecord> ReadKeyframe(TrajectoryId trajectory,
                                                      uint64_t frame_number) = 0;
};

}  // namespace voxhub
