#include "storage/sql_map_store.h"

#include <utility>

#include "absl/strings/substitute.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "storage/checksum.h"
#include "storage/format_1.h"
#include "storage/map_check.h"
#include "storage/map_rows.h"
#include "storage/sensors_codec.h"

namespace voxhub {
namespace {

constexpr const char* kAllTrajectories =
    "SELECT *, (SELECT count(*) FROM poses WHERE trajectory = id),"
    " (SELECT count(*) FROM keyframes WHERE trajectory = id) FROM trajectories ORDER BY id";
constexpr const char* kAllSubmaps = "SELECT * FROM submaps ORDER BY id";

}  // namespace

void SqlMapStore::ReportDamageTo(DamageReport report) {
  const absl::MutexLock lock(&report_mutex_);
  report_ = std::move(report);
}

void SqlMapStore::Report(const std::string& name) {
  constexpr size_t kMaxReports = 20;
  const absl::MutexLock lock(&report_mutex_);
  if (report_ && reported_.size() < kMaxReports && reported_.insert(name).second) report_(name);
}

template <typename Record>
absl::StatusOr<std::vector<Record>> SqlMapStore::ReadList(const char* sql, SqlValues parameters) {
  std::vector<Record> records;
  RETURN_IF_ERROR(Read([&](SqlConnection& database) {
    return Select(database, sql, parameters, records, on_damage_);
  }));
  return records;
}

absl::StatusOr<std::string> SqlMapStore::ReadBlob(const char* what, const char* sql,
                                                  SqlValues parameters) {
  absl::StatusOr<std::string> blob = absl::NotFoundError(absl::StrCat("the map lacks a ", what));
  const auto take = [&](SqlRow& row) {
    ASSIGN_OR_RETURN(const absl::string_view bytes, VerifyChecksum(row.Bytes(), what));
    blob = std::string(bytes);
    return absl::OkStatus();
  };
  RETURN_IF_ERROR(
      Read([&](SqlConnection& database) { return database.Query(sql, parameters, take); }));
  return blob;
}

absl::StatusOr<std::vector<TrajectorySummary>> SqlMapStore::ReadTrajectories() {
  ASSIGN_OR_RETURN(std::vector<TrajectorySummary> trajectories,
                   ReadList<TrajectorySummary>(kAllTrajectories, {}));
  for (const TrajectorySummary& t : trajectories) {
    if (t.record.origin_is_damaged) Report("the origin of " + NameOf(t.record));
  }
  return trajectories;
}

absl::StatusOr<Sensors> SqlMapStore::ReadSensors(TrajectoryId trajectory) {
  ASSIGN_OR_RETURN(
      const std::string bytes,
      ReadBlob("camera", "SELECT sensors FROM trajectories WHERE id = ?", {Integer(trajectory)}));
  return DecodeSensors(bytes);
}

absl::StatusOr<std::vector<SubmapRecord>> SqlMapStore::ReadSubmaps() {
  return ReadList<SubmapRecord>(kAllSubmaps, {});
}

absl::StatusOr<SubmapId> SqlMapStore::ReadLastSubmapId() {
  int64_t id = 0;
  RETURN_IF_ERROR(Read([&id](SqlConnection& database) {
    ASSIGN_OR_RETURN(id, database.ReadInteger("SELECT max(id) FROM submaps"));
    return absl::OkStatus();
  }));
  return static_cast<SubmapId>(id);
}

absl::StatusOr<std::string> SqlMapStore::ReadGrid(SubmapId submap, GridPart part) {
  return ReadBlob("grid", "SELECT content FROM grids WHERE submap = ? AND part = ?",
                  {Integer(submap), Integer(part)});
}

absl::StatusOr<std::vector<PlacedPose>> SqlMapStore::ReadPoses(FrameId after, int limit) {
  std::vector<PlacedPose> poses;
  RETURN_IF_ERROR(Read([&](SqlConnection& database) {
    // A page of damaged poses is not the end.
    for (int64_t skipped = 0;; skipped += limit) {
      bool is_damaged = false;
      RETURN_IF_ERROR(
          Select(database,
                 "SELECT poses.*, map_T_submap FROM poses LEFT JOIN submaps ON id = submap"
                 " WHERE poses.trajectory = ? AND frame > ? ORDER BY frame LIMIT ? OFFSET ?",
                 {Integer(after.trajectory), Integer(after.number), Integer(limit), skipped}, poses,
                 [&](const std::string& name) {
                   is_damaged = true;
                   Report(name);
                 }));
      if (!poses.empty() || !is_damaged) return absl::OkStatus();
    }
  }));
  return poses;
}

absl::StatusOr<std::vector<PoseRecord>> SqlMapStore::ReadSubmapPoses(SubmapId submap) {
  return ReadList<PoseRecord>("SELECT * FROM poses WHERE submap = ? ORDER BY trajectory, frame",
                              {Integer(submap)});
}

absl::StatusOr<std::vector<PoseRecord>> SqlMapStore::ReadKeyframePoses(SubmapId submap) {
  return ReadList<PoseRecord>(
      "SELECT * FROM poses WHERE submap = ? AND EXISTS (SELECT 1 FROM keyframes"
      " WHERE trajectory = poses.trajectory AND frame = poses.frame) ORDER BY trajectory, frame",
      {Integer(submap)});
}

absl::StatusOr<std::string> SqlMapStore::ReadFeatures(FrameId frame) {
  return ReadBlob("list of features",
                  "SELECT features FROM features WHERE trajectory = ? AND frame = ?",
                  {Integer(frame.trajectory), Integer(frame.number)});
}

absl::StatusOr<std::string> SqlMapStore::ReadCheckpoint(TrajectoryId trajectory) {
  ASSIGN_OR_RETURN(const std::string bytes,
                   ReadBlob("checkpoint", "SELECT bookmark FROM bookmarks WHERE trajectory = ?",
                            {Integer(trajectory)}));
  return UpgradeCheckpoint(bytes);
}

absl::StatusOr<KeyframeRecord> SqlMapStore::ReadKeyframe(FrameId frame) {
  const SqlValue key[] = {Integer(frame.trajectory), Integer(frame.number)};
  std::vector<KeyframeRecord> found;
  RETURN_IF_ERROR(Read([&](SqlConnection& database) {
    RETURN_IF_ERROR(
        Select(database, "SELECT * FROM keyframes WHERE trajectory = ? AND frame = ?", key, found));
    if (found.empty()) return absl::NotFoundError(absl::StrCat("no keyframe ", frame.number));
    return Select(database,
                  "SELECT * FROM shots WHERE trajectory = ? AND frame = ? ORDER BY camera", key,
                  found.front().others);
  }));
  KeyframeRecord& keyframe = found.front();
  for (SecondaryImages& shot : keyframe.others) {
    if (shot.camera < ScanRecord::kFirstSensor) continue;
    keyframe.scans.push_back({shot.camera - ScanRecord::kFirstSensor, shot.first_T_camera,
                              shot.motion.velocity, std::move(shot.depth),
                              std::move(shot.dynamic_mask)});
  }
  keyframe.others.resize(keyframe.others.size() - keyframe.scans.size());
  return std::move(keyframe);
}

absl::StatusOr<GraphRecords> SqlMapStore::ReadGraph() {
  GraphRecords graph;
  RETURN_IF_ERROR(Read([&](SqlConnection& database) {
    RETURN_IF_ERROR(Select(database, kAllTrajectories, {}, graph.trajectories));
    RETURN_IF_ERROR(Select(database, kAllSubmaps, {}, graph.submaps, on_damage_));
    RETURN_IF_ERROR(Select(database,
                           "SELECT poses.* FROM keyframes JOIN poses USING (trajectory, frame) "
                           "ORDER BY trajectory, frame",
                           {}, graph.keyframes, on_damage_));
    return Select(database, "SELECT * FROM links ORDER BY 1, 2, 3, 4, 5, 6, 7", {},
                  graph.constraints, on_damage_);
  }));
  return graph;
}

absl::StatusOr<StreamFigures> SqlMapStore::ReadStreamFigures(TrajectoryId trajectory) {
  StreamFigures figures;
  RETURN_IF_ERROR(Read([&](SqlConnection& database) {
    return database.Query(
        "SELECT min(stamp_ns), max(stamp_ns), count(*) FILTER (WHERE state & 255 = ?),"
        " count(*) FILTER (WHERE state & 255 = ?) FROM poses WHERE trajectory = ?"
        " GROUP BY trajectory",
        {Integer(TrackingState::kOdometryOnly), Integer(TrackingState::kLost), Integer(trajectory)},
        [&figures](SqlRow& row) {
          figures = {row.Integer(), row.Integer(), static_cast<uint64_t>(row.Integer()),
                     static_cast<uint64_t>(row.Integer())};
          return absl::OkStatus();
        });
  }));
  return figures;
}

absl::StatusOr<std::string> SqlMapStore::ReadDocument(const DocumentKey& key) {
  return ReadBlob("document",
                  "SELECT content FROM documents WHERE kind = ? AND owner = ? AND number = ?",
                  {Integer(key.kind), Integer(key.owner), Integer(key.number)});
}

absl::StatusOr<std::vector<DocumentKey>> SqlMapStore::ListDocuments(DocumentKind kind) {
  return ReadList<DocumentKey>(
      "SELECT kind, owner, number FROM documents WHERE kind = ? ORDER BY owner, number",
      {Integer(kind)});
}

absl::StatusOr<size_t> SqlMapStore::CountLoops(const std::set<TrajectoryId>& excluded) {
  std::string sql = "SELECT count(*) FROM links WHERE kind = ? AND trust <= ?";
  std::string ids;
  for (const TrajectoryId id : excluded)
    absl::StrAppend(&ids, ids.empty() ? "" : ", ", static_cast<uint32_t>(id));
  for (const char* end : {"from", "to"}) {
    if (excluded.empty()) break;
    absl::SubstituteAndAppend(&sql,
                              " AND CASE WHEN $0_kind = $1 THEN (SELECT trajectory FROM submaps"
                              " WHERE id = $0_owner) ELSE $0_owner END NOT IN ($2)",
                              end, static_cast<int>(NodeId::Kind::kSubmap), ids);
  }
  size_t count = 0;
  RETURN_IF_ERROR(ReadWithoutWaiting([&](SqlConnection& database) {
    ASSIGN_OR_RETURN(count, database.ReadInteger(sql, {Integer(ConstraintKind::kLoop),
                                                       Integer(ConstraintStatus::kAccepted)}));
    return absl::OkStatus();
  }));
  return count;
}

absl::StatusOr<MapCheck> SqlMapStore::Check() {
  return CheckTables([this](SqlWork work) { return Read(work); });
}

}  // namespace voxhub
