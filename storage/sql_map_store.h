#pragma once

#include <set>
#include <string>

#include "absl/synchronization/mutex.h"
#include "storage/map_store.h"
#include "storage/sql.h"

namespace voxhub {

// The reads of a MapStore, which are the same SQL in any database.
class SqlMapStore : public MapStore {
 public:
  void ReportDamageTo(DamageReport report) final;
  absl::StatusOr<std::vector<TrajectorySummary>> ReadTrajectories() final;
  absl::StatusOr<Sensors> ReadSensors(TrajectoryId trajectory) final;
  absl::StatusOr<std::vector<SubmapRecord>> ReadSubmaps() final;
  absl::StatusOr<SubmapId> ReadLastSubmapId() final;
  absl::StatusOr<std::string> ReadGrid(SubmapId submap, GridPart part) final;
  absl::StatusOr<std::vector<PlacedPose>> ReadPoses(FrameId after, int limit) final;
  absl::StatusOr<std::vector<PoseRecord>> ReadSubmapPoses(SubmapId submap) final;
  absl::StatusOr<std::vector<PoseRecord>> ReadKeyframePoses(SubmapId submap) final;
  absl::StatusOr<KeyframeRecord> ReadKeyframe(FrameId frame) final;
  absl::StatusOr<std::string> ReadFeatures(FrameId frame) final;
  absl::StatusOr<std::string> ReadCheckpoint(TrajectoryId trajectory) final;
  absl::StatusOr<GraphRecords> ReadGraph() final;
  absl::StatusOr<StreamFigures> ReadStreamFigures(TrajectoryId trajectory) final;
  absl::StatusOr<std::string> ReadDocument(const DocumentKey& key) final;
  absl::StatusOr<std::vector<DocumentKey>> ListDocuments(DocumentKind kind) final;
  absl::StatusOr<size_t> CountLoops(const std::set<TrajectoryId>& excluded) final;
  absl::StatusOr<MapCheck> Check() override;

 protected:
  // Reads a blob that ends with its checksum. `what` names it in errors.
  absl::StatusOr<std::string> ReadBlob(const char* what, const char* sql, SqlValues parameters);

 private:
  // On the map's tables as of one commit. Both may do the work more than once.
  virtual absl::Status Read(SqlWork work) = 0;
  virtual absl::Status ReadWithoutWaiting(SqlWork work) { return Read(work); }

  template <typename Record>
  absl::StatusOr<std::vector<Record>> ReadList(const char* sql, SqlValues parameters);
  // Reports each name once.
  void Report(const std::string& name);

  const DamageReport on_damage_ = [this](const std::string& name) { Report(name); };
  absl::Mutex report_mutex_;
  DamageReport report_ ABSL_GUARDED_BY(report_mutex_);
  std::set<std::string> reported_ ABSL_GUARDED_BY(report_mutex_);
};

}  // namespace voxhub
