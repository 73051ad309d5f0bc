#include "storage/sqlite_map_store.h"

#include <thread>
#include <utility>

#include "absl/synchronization/mutex.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "storage/seal.h"
#include "storage/sqlite_rows.h"

namespace voxhub {
namespace {

constexpr const char* kAllTrajectories =
    "SELECT *, (SELECT count(*) FROM poses WHERE trajectory = id),"
    " (SELECT count(*) FROM keyframes WHERE trajectory = id) FROM trajectories ORDER BY id";
constexpr const char* kAllSubmaps = "SELECT * FROM submaps ORDER BY id";

template <typename Record>
absl::Status Select(SqliteDatabase& database, const char* sql,
                    std::initializer_list<SqlValue> parameters, std::vector<Record>& records) {
  return database.Query(sql, parameters,
                        [&records](SqlRow row) { return Parse(row, records.emplace_back()); });
}

class SqliteMapStore final : public MapStore {
 public:
  SqliteMapStore(std::filesystem::path path, File lock, SqliteDatabase database,
                 double voxel_size_m, bool writable)
      : path_(std::move(path)),
        lock_(std::move(lock)),
        voxel_size_m_(voxel_size_m),
        writable_(writable),
        database_(std::move(database)) {}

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
      RETURN_IF_ERROR(insert_all(changes.movers));
      RETURN_IF_ERROR(insert_all(changes.features));
      RETURN_IF_ERROR(insert_all(changes.grids));
      RETURN_IF_ERROR(insert_all(changes.bookmarks));
      for (const auto& [id, link] : changes.links) {
        RETURN_IF_ERROR(link ? Insert(database, *link) : Remove(database, id));
      }
      for (const FrameId id : changes.removed_keyframes) RETURN_IF_ERROR(Remove(database, id));
      for (const SubmapId id : changes.removed_submaps) RETURN_IF_ERROR(Remove(database, id));
      return absl::OkStatus();
    });
  }

  absl::StatusOr<std::vector<TrajectorySummary>> ReadTrajectories() override {
    return Read<TrajectorySummary>(kAllTrajectories, {});
  }

  absl::StatusOr<std::vector<SubmapRecord>> ReadSubmaps() override {
    return Read<SubmapRecord>(kAllSubmaps, {});
  }

  absl::StatusOr<std::string> ReadGrid(SubmapId submap, GridPart part) override {
    return ReadBlob("grid", "SELECT content FROM grids WHERE submap = ? AND part = ?",
                    {Integer(submap), Integer(part)});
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

  absl::StatusOr<std::vector<PoseRecord>> ReadKeyframePoses(SubmapId submap) override {
    return Read<PoseRecord>(
        "SELECT poses.* FROM poses CROSS JOIN keyframes USING (trajectory, frame)"
        " WHERE submap = ? ORDER BY trajectory, frame",
        {Integer(submap)});
  }

  absl::StatusOr<KeyframeRecord> ReadKeyframe(FrameId frame) override {
    const std::initializer_list<SqlValue> key = {Integer(frame.trajectory), Integer(frame.number)};
    const absl::MutexLock lock(&mutex_);
    std::vector<KeyframeRecord> found;
    RETURN_IF_ERROR(Select(database_, "SELECT * FROM keyframes WHERE trajectory = ? AND frame = ?",
                           key, found));
    if (found.empty()) return absl::NotFoundError(absl::StrCat("no keyframe ", frame.number));
    RETURN_IF_ERROR(Select(database_,
                           "SELECT * FROM shots WHERE trajectory = ? AND frame = ? ORDER BY camera",
                           key, found.front().others));
    return std::move(found.front());
  }

  absl::StatusOr<std::string> ReadFeatures(FrameId frame) override {
    return ReadBlob("list of features",
                    "SELECT features FROM features WHERE trajectory = ? AND frame = ?",
                    {Integer(frame.trajectory), Integer(frame.number)});
  }

  absl::StatusOr<std::string> ReadBookmark(TrajectoryId trajectory) override {
    return ReadBlob("bookmark", "SELECT bookmark FROM bookmarks WHERE trajectory = ?",
                    {Integer(trajectory)});
  }

  absl::StatusOr<GraphRecords> ReadGraph() override {
    const absl::MutexLock lock(&mutex_);
    GraphRecords graph;
    RETURN_IF_ERROR(Select(database_, kAllTrajectories, {}, graph.trajectories));
    RETURN_IF_ERROR(Select(database_, kAllSubmaps, {}, graph.submaps));
    RETURN_IF_ERROR(Select(database_,
                           "SELECT poses.* FROM keyframes JOIN poses USING (trajectory, frame)"
                           " ORDER BY trajectory, frame",
                           {}, graph.keyframes));
    RETURN_IF_ERROR(Select(database_, "SELECT * FROM links", {}, graph.links));
    return graph;
  }

  absl::StatusOr<size_t> CountLoops() override {
    const std::string sql =
        absl::StrCat("SELECT count(*) FROM links WHERE kind = ", static_cast<int>(LinkKind::kLoop),
                     " AND trust <= ", static_cast<int>(Trust::kAccepted));
    const absl::MutexLock lock(&mutex_);
    ASSIGN_OR_RETURN(const double count, database_.ReadNumber(sql));
    return static_cast<size_t>(count);
  }

  absl::Status CopyTo(const std::filesystem::path& file) override {
    ASSIGN_OR_RETURN(SqliteDatabase copy, SqliteDatabase::Open(file));
    RETURN_IF_ERROR(copy.RunScript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF"));
    const absl::MutexLock lock(&mutex_);
    return database_.CopyTo(copy, [this] {
      mutex_.Unlock();
      std::this_thread::sleep_for(std::chrono::milliseconds(1));  // Lets those who wait have it.
      mutex_.Lock();
    });
  }

  absl::Status Destroy() override {
    const absl::MutexLock lock(&mutex_);
    return std::remove(path_.c_str()) == 0 ? absl::OkStatus() : SystemFailure("remove the file");
  }

 private:
  template <typename Record>
  absl::StatusOr<std::vector<Record>> Read(const char* sql,
                                           std::initializer_list<SqlValue> parameters) {
    const absl::MutexLock lock(&mutex_);
    std::vector<Record> records;
    RETURN_IF_ERROR(Select(database_, sql, parameters, records));
    return records;
  }

  absl::StatusOr<std::string> ReadBlob(const char* what, const char* sql,
                                       std::initializer_list<SqlValue> parameters) {
    const absl::MutexLock lock(&mutex_);
    absl::StatusOr<std::string> blob =
        absl::NotFoundError(absl::StrCat("the map file lacks a ", what));
    RETURN_IF_ERROR(database_.Query(sql, parameters, [&](SqlRow row) {
      ASSIGN_OR_RETURN(const absl::string_view bytes, Unseal(row.Bytes(), what));
      blob = std::string(bytes);
      return absl::OkStatus();
    }));
    return blob;
  }

  const std::filesystem::path path_;
  const File lock_;  // Outlives the database: closing it would drop SQLite's own locks.
  const double voxel_size_m_;
  const bool writable_;
  absl::Mutex mutex_;
  SqliteDatabase database_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace

std::unique_ptr<MapStore> MakeSqliteMapStore(std::filesystem::path path, File lock,
                                             SqliteDatabase database, double voxel_size_m,
                                             bool writable) {
  return std::make_unique<SqliteMapStore>(std::move(path), std::move(lock), std::move(database),
                                          voxel_size_m, writable);
}

}  // namespace voxhub
