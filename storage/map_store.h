#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "storage/documents.h"
#include "storage/map_journal.h"
#include "storage/rebuild_queue.h"
#include "storage/records.h"

namespace voxhub {

// This stands for the rows of a table whose keys begin with these numbers.
struct RowKey {
  std::string table;
  std::vector<int64_t> numbers;
};

// A record replaces the one of its id. Removals come last.
struct MapChanges {
  // As if `later` were committed after these.
  void Append(MapChanges later);

  std::vector<TrajectoryRecord> trajectories;
  std::vector<SubmapRecord> submaps;
  std::vector<PoseRecord> poses;
  std::vector<KeyframeRecord> keyframes;
  std::vector<DynamicMaskRecord> dynamic_mask;
  std::vector<DetailRecord> details;
  std::vector<FeatureRecord> features;
  std::vector<SketchRecord> sketches;
  std::vector<GridRecord> grids;
  std::map<TrajectoryId, std::string> checkpoints;  // See server/frontend/checkpoint.h.
  // See server/backend/maintenance/refinement_record.h.
  std::optional<std::string> refinement_record;
  std::map<ConstraintId, std::optional<ConstraintRecord>>
      constraints;                         // One that is absent is removed.
  std::vector<FrameId> removed_keyframes;  // With their features. Their poses stay.
  std::vector<FrameId> removed_sketches;
  std::vector<SubmapId> removed_submaps;                        // With their grids.
  std::vector<RowKey> removed_rows;                             // These may be no record at all.
  std::map<DocumentKey, std::optional<std::string>> documents;  // One that is absent is removed.
};

struct MapFault {
  std::string what;
  std::string remedy;  // It says what a repair does, and is empty if none can help.
};

struct MapCheck {
  std::vector<MapFault> faults;
  MapChanges repair;
};

struct TrajectorySummary {
  TrajectoryRecord record;
  uint64_t frame_count = 0;
  uint64_t keyframe_count = 0;
};

// These figures are of a stream's stored poses.
struct StreamFigures {
  int64_t first_stamp_ns = 0;
  int64_t last_stamp_ns = 0;
  uint64_t odometry_only_count = 0;
  uint64_t lost_count = 0;
};

// All as of one commit.
struct GraphRecords {
  std::vector<TrajectorySummary> trajectories;
  std::vector<SubmapRecord> submaps;
  std::vector<PoseRecord> keyframes;
  std::vector<ConstraintRecord> constraints;
};

// This takes the name of a damaged record, on any thread.
using DamageReport = std::function<void(const std::string&)>;

// The lasting form of one map. Any thread may call it. Lists come in the order of their ids.
// A single record that is not there is NOT_FOUND, and one that fails its checksum DATA_LOSS. A list
// leaves out a pose or a constraint that is damaged.
class MapStore {
 public:
  virtual ~MapStore() = default;

  virtual void ReportDamageTo(DamageReport report) = 0;

  virtual double voxel_size_m() const = 0;
  virtual bool writable() const = 0;
  // An error for good, once another server is known to have taken the map over or deleted it. It
  // does not wait.
  virtual absl::Status CheckUsable() const { return absl::OkStatus(); }
  // In a cluster, a map that is followed has the first and one that is held the second.
  virtual MapJournal* journal() { return nullptr; }
  virtual RebuildQueue* rebuild_queue() { return nullptr; }

  // Makes all of `changes` or none, and returns when they are on disk.
  virtual absl::Status Commit(const MapChanges& changes) = 0;

  virtual absl::StatusOr<std::vector<TrajectorySummary>> ReadTrajectories() = 0;
  virtual absl::StatusOr<Sensors> ReadSensors(TrajectoryId trajectory) = 0;
  virtual absl::StatusOr<std::vector<SubmapRecord>> ReadSubmaps() = 0;
  // It also counts a submap whose pose is damaged. It is 0 if there is none.
  virtual absl::StatusOr<SubmapId> ReadLastSubmapId() = 0;
  virtual absl::StatusOr<std::string> ReadGrid(SubmapId submap, GridPart part) = 0;
  // Up to `limit` poses of the later frames of one trajectory.
  virtual absl::StatusOr<std::vector<PlacedPose>> ReadPoses(FrameId after, int limit) = 0;
  absl::StatusOr<PlacedPose> ReadPose(FrameId frame);
  virtual absl::StatusOr<std::vector<PoseRecord>> ReadSubmapPoses(SubmapId submap) = 0;
  virtual absl::StatusOr<std::vector<PoseRecord>> ReadKeyframePoses(SubmapId submap) = 0;
  virtual absl::StatusOr<KeyframeRecord> ReadKeyframe(FrameId frame) = 0;
  virtual absl::StatusOr<std::string> ReadFeatures(FrameId frame) = 0;
  // The two share a table.
  absl::StatusOr<std::string> ReadSketch(FrameId frame) { return ReadFeatures(frame); }
  virtual absl::StatusOr<std::string> ReadCheckpoint(TrajectoryId trajectory) = 0;
  // It is kept as the checkpoint of trajectory 0, which no stream has.
  absl::StatusOr<std::string> ReadRefinementRecord() { return ReadCheckpoint(TrajectoryId{}); }
  virtual absl::StatusOr<GraphRecords> ReadGraph() = 0;
  virtual absl::StatusOr<StreamFigures> ReadStreamFigures(TrajectoryId trajectory) = 0;
  virtual absl::StatusOr<std::string> ReadDocument(const DocumentKey& key) = 0;
  virtual absl::StatusOr<std::vector<DocumentKey>> ListDocuments(DocumentKind kind) = 0;
  // Counts the active ones, but for those of these streams. Alone of all, it does not wait for a
  // database that is away.
  virtual absl::StatusOr<size_t> CountLoops(const std::set<TrajectoryId>& excluded) = 0;

  // Verifies every checksum, range and reference. Commits go on meanwhile.
  virtual absl::StatusOr<MapCheck> Check() = 0;

  // Makes an empty file a map file, as of one commit. Commits go on meanwhile.
  virtual absl::Status CopyTo(const std::filesystem::path& file) = 0;
  // Removes the map for good.
  virtual absl::Status Destroy() = 0;
};

}  // namespace voxhub
