#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <vector>

#include "absl/status/statusor.h"
#include "storage/records.h"

namespace voxhub {

// A record replaces the one of its id, but for a keyframe. Removals come last.
struct MapChanges {
  // As if `later` were committed after these.
  void Append(MapChanges later);

  std::vector<TrajectoryRecord> trajectories;
  std::vector<SubmapRecord> submaps;
  std::vector<PoseRecord> poses;
  std::vector<KeyframeRecord> keyframes;
  std::vector<FeatureRecord> features;
  std::vector<GridRecord> grids;
  std::map<LinkId, std::optional<LinkRecord>> links;  // One that is absent is removed.
  std::vector<FrameId> removed_keyframes;             // With their features. Their poses stay.
  std::vector<SubmapId> removed_submaps;              // With their grids.
};

// A pose with that of its submap, both as of one commit.
struct PlacedPose {
  PoseRecord pose;
  Eigen::Isometry3d map_T_submap;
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

  // Makes all of `changes` or none, and returns when they are on disk.
  virtual absl::Status Commit(const MapChanges& changes) = 0;

  virtual absl::StatusOr<std::vector<TrajectorySummary>> ReadTrajectories() = 0;
  virtual absl::StatusOr<std::vector<SubmapRecord>> ReadSubmaps() = 0;
  // None for a submap that was never finished.
  virtual absl::StatusOr<std::vector<GridRecord>> ReadGrids(SubmapId submap) = 0;
  // Up to `limit` poses of the later frames of one trajectory.
  virtual absl::StatusOr<std::vector<PlacedPose>> ReadPoses(FrameId after, int limit) = 0;
  virtual absl::StatusOr<std::vector<PoseRecord>> ReadSubmapPoses(SubmapId submap) = 0;
  virtual absl::StatusOr<std::vector<PoseRecord>> ReadKeyframePoses() = 0;
  virtual absl::StatusOr<KeyframeRecord> ReadKeyframe(FrameId frame) = 0;
  virtual absl::StatusOr<std::vector<FeatureRecord>> ReadFeatures() = 0;
  virtual absl::StatusOr<std::vector<LinkRecord>> ReadLinks() = 0;
  // Those in force.
  virtual absl::StatusOr<size_t> CountLoops() = 0;
};

}  // namespace voxhub
