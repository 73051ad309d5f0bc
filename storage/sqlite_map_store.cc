#include "storage/sqlite_map_store.h"

#include <utility>

#include "absl/synchronization/mutex.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "storage/sqlite_rows.h"

namespace voxhub {
namespace {

constexpr int kApplicationId = 0x766f7868;  // "voxh"

absl::StatusOr<double> ReadNumber(SqliteDatabase& database, const char* sql) {
  double number = 0;
  RETURN_IF_ERROR(database.Query(sql, {}, [&number](SqlRow row) {
    number = row.Real();
    return absl::OkStatus();
  }));
  return number;
}

class SqliteMapStore final : public MapStore {
 public:
  SqliteMapStore(SqliteDatabase database, double voxel_size_m, bool writable)
      : voxel_size_m_(voxel_size_m), writable_(writable), database_(std::move(database)) {}

  double voxel_size_m() const override { return voxel_size_m_; }
  bool writable() const override { return writable_; }

  absl::Status Commit(const MapChanges& changes) override {
    const absl::MutexLock lock(&mutex_);
    SqliteDatabase& database = database_;
    const auto insert_all = [&database](const auto& records) {
      for (const auto& record : records) RETURN_IF_ERROR(Insert(database, record));
      return absl::OkStatus();
    };
    return database.Transaction([&] {
      RETURN_IF_ERROR(insert_all(changes.trajectories));
      RETURN_IF_ERROR(insert_all(changes.submaps));
      RETURN_IF_ERROR(insert_all(changes.poses));
      RETURN_IF_ERROR(insert_all(changes.keyframes));
      RETURN_IF_ERROR(insert_all(changes.features));
      RETURN_IF_ERROR(insert_all(changes.grids));
      for (const auto& [id, link] : changes.links) {
        RETURN_IF_ERROR(link ? Insert(database, *link) : Remove(database, id));
      }
      for (const FrameId id : changes.removed_keyframes) RETURN_IF_ERROR(Remove(database, id));
      for (const SubmapId id : changes.removed_submaps) RETURN_IF_ERROR(Remove(database, id));
      return absl::OkStatus();
    });
  }

  absl::StatusOr<std::vector<TrajectorySummary>> ReadTrajectories() override {
    return Read<TrajectorySummary>(
        "SELECT *, (SELECT count(*) FROM poses WHERE trajectory = id),"
        " (SELECT count(*) FROM keyframes WHERE trajectory = id) FROM trajectories ORDER BY id",
        {});
  }

  absl::StatusOr<std::vector<SubmapRecord>> ReadSubmaps() override {
    return Read<SubmapRecord>("SELECT * FROM submaps ORDER BY id", {});
  }

  absl::StatusOr<std::vector<GridRecord>> ReadGrids(SubmapId submap) override {
    return Read<GridRecord>("SELECT * FROM grids WHERE submap = ? ORDER BY level",
                            {Integer(submap)});
  }

  absl::StatusOr<std::vector<PlacedPose>> ReadPoses(FrameId after, int limit) override {
    return Read<PlacedPose>(
        "SELECT poses.*, map_T_submap FROM poses LEFT JOIN submaps ON id = submap"
        " WHERE poses.trajectory = ? AND frame > ? ORDER BY frame LIMIT ?",
        {Integer(after.trajectory), Integer(after.number), Integer(limit)});
  }

  absl::StatusOr<std::vector<PoseRecord>> ReadSubmapPoses(SubmapId submap) override {
    return Read<PoseRecord>("SELECT * FROM poses WHERE submap = ? ORDER BY trajectory, frame",
                            {Integer(submap)});
  }

  absl::StatusOr<std::vector<PoseRecord>> ReadKeyframePoses() override {
    return Read<PoseRecord>(
        "SELECT poses.* FROM keyframes JOIN poses USING (trajectory, frame) ORDER BY trajectory, "
        "frame",
        {});
  }

  absl::StatusOr<KeyframeRecord> ReadKeyframe(FrameId frame) override {
    ASSIGN_OR_RETURN(
        std::vector<KeyframeRecord> found,
        Read<KeyframeRecord>("SELECT keyframes.*, width, height FROM keyframes JOIN trajectories"
                             " ON id = trajectory WHERE trajectory = ? AND frame = ?",
                             {Integer(frame.trajectory), Integer(frame.number)}));
    if (found.empty()) return absl::NotFoundError(absl::StrCat("no keyframe ", frame.number));
    return std::move(found.front());
  }

  absl::StatusOr<std::vector<FeatureRecord>> ReadFeatures() override {
    return Read<FeatureRecord>("SELECT * FROM features ORDER BY trajectory, frame", {});
  }

  absl::StatusOr<std::vector<LinkRecord>> ReadLinks() override {
    return Read<LinkRecord>("SELECT * FROM links", {});
  }

  absl::StatusOr<size_t> CountLoops() override {
    const std::string sql =
        absl::StrCat("SELECT count(*) FROM links WHERE kind = ", static_cast<int>(LinkKind::kLoop),
                     " AND trust <= ", static_cast<int>(Trust::kAccepted));
    const absl::MutexLock lock(&mutex_);
    ASSIGN_OR_RETURN(const double count, ReadNumber(database_, sql.c_str()));
    return static_cast<size_t>(count);
  }

 private:
  template <typename Record>
  absl::StatusOr<std::vector<Record>> Read(const char* sql,
                                           std::initializer_list<SqlValue> parameters) {
    const absl::MutexLock lock(&mutex_);
    std::vector<Record> records;
    RETURN_IF_ERROR(database_.Query(
        sql, parameters, [&records](SqlRow row) { return Parse(row, records.emplace_back()); }));
    return records;
  }

  const double voxel_size_m_;
  const bool writable_;
  absl::Mutex mutex_;
  SqliteDatabase database_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace

absl::StatusOr<std::unique_ptr<MapStore>> CreateMapFile(const std::filesystem::path& path,
                                                        double voxel_size_m) {
  std::error_code error;
  if (std::filesystem::exists(path, error)) return absl::AlreadyExistsError("the map file exists");
  ASSIGN_OR_RETURN(SqliteDatabase database, SqliteDatabase::Open(path, /*create=*/true));
  // The file shrinks when submaps merge.
  RETURN_IF_ERROR(database.RunScript("PRAGMA auto_vacuum = FULL"));
  RETURN_IF_ERROR(database.Transaction([&] {
    RETURN_IF_ERROR(database.RunScript(absl::StrCat("PRAGMA application_id = ", kApplicationId,
                                                    "; PRAGMA user_version = ", kMapFormatVersion,
                                                    ";", kSchema)));
    return database.Run("INSERT INTO map VALUES (?)", {voxel_size_m});
  }));
  return std::make_unique<SqliteMapStore>(std::move(database), voxel_size_m, true);
}

absl::StatusOr<std::unique_ptr<MapStore>> OpenMapFile(const std::filesystem::path& path,
                                                      Access access) {
  std::error_code error;
  if (!std::filesystem::is_regular_file(path, error))
    return absl::NotFoundError("no such map file");
  ASSIGN_OR_RETURN(SqliteDatabase database, SqliteDatabase::Open(path, /*create=*/false));
  ASSIGN_OR_RETURN(const double application, ReadNumber(database, "PRAGMA application_id"));
  if (application != kApplicationId)
    return absl::FailedPreconditionError("this is not a voxhub map");
  ASSIGN_OR_RETURN(const double version, ReadNumber(database, "PRAGMA user_version"));
  if (version != kMapFormatVersion) {
    return absl::FailedPreconditionError(absl::StrCat("the map has format version ", version,
                                                      " and this program reads version ",
                                                      kMapFormatVersion, "; use a newer voxhub"));
  }
  ASSIGN_OR_RETURN(const double voxel_size_m, ReadNumber(database, "SELECT voxel_size_m FROM map"));
  if (!(voxel_size_m > 0)) return absl::DataLossError("the map file holds a damaged voxel size");
  const bool writable = access == Access::kWrite && !database.read_only();
  if (!writable) RETURN_IF_ERROR(database.RunScript("PRAGMA query_only = ON"));
  return std::make_unique<SqliteMapStore>(std::move(database), voxel_size_m, writable);
}

}  // namespace voxhub
