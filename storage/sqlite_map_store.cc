#include "storage/sqlite_map_store.h"

#include <cstring>
#include <utility>

#include "absl/synchronization/mutex.h"
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "storage/sqlite_database.h"

namespace voxhub {
namespace {

constexpr int kApplicationId = 0x766f7868;  // "voxh"

constexpr const char* kSchema = R"(
  CREATE TABLE map (voxel_size_m REAL NOT NULL);
  CREATE TABLE trajectories (
    id INTEGER PRIMARY KEY, robot TEXT NOT NULL, width INTEGER NOT NULL, height INTEGER NOT NULL,
    fx REAL NOT NULL, fy REAL NOT NULL, cx REAL NOT NULL, cy REAL NOT NULL,
    depth_units_per_m REAL NOT NULL, base_T_camera BLOB NOT NULL, camera_T_imu BLOB NOT NULL,
    camera_kind INTEGER NOT NULL, noise_floor_m REAL NOT NULL, noise_growth_per_m REAL NOT NULL);
  CREATE TABLE submaps (
    id INTEGER PRIMARY KEY, trajectory INTEGER NOT NULL, map_T_submap BLOB NOT NULL);
  CREATE TABLE poses (
    trajectory INTEGER NOT NULL, frame INTEGER NOT NULL, stamp_ns INTEGER NOT NULL,
    submap INTEGER NOT NULL, submap_T_camera BLOB NOT NULL, state INTEGER NOT NULL,
    PRIMARY KEY (trajectory, frame)) WITHOUT ROWID;
  CREATE TABLE keyframes (
    trajectory INTEGER NOT NULL, frame INTEGER NOT NULL, color_from_depth BLOB NOT NULL,
    depth_encoding INTEGER NOT NULL, depth BLOB NOT NULL,
    color_encoding INTEGER NOT NULL, color BLOB NOT NULL, PRIMARY KEY (trajectory, frame));
  CREATE TABLE grids (
    submap INTEGER NOT NULL, level INTEGER NOT NULL, vdb BLOB NOT NULL,
    PRIMARY KEY (submap, level));
)";

// The upper three rows of a pose's matrix.
using PoseRows = Eigen::Matrix<double, 3, 4, Eigen::RowMajor>;

template <typename Number>
SqlValue Integer(Number number) {
  return static_cast<int64_t>(number);
}

std::string ToBytes(const Eigen::Isometry3d& pose) {
  const PoseRows rows = pose.affine();
  return {reinterpret_cast<const char*>(rows.data()), sizeof(rows)};
}

absl::Status Damaged(absl::string_view what) {
  return absl::DataLossError(absl::StrCat("the map file holds a damaged ", what));
}

absl::StatusOr<Eigen::Isometry3d> ToPose(absl::string_view bytes) {
  PoseRows rows;
  if (bytes.size() != sizeof(rows)) return Damaged("pose");
  std::memcpy(rows.data(), bytes.data(), sizeof(rows));
  if (!rows.allFinite() || !rows.leftCols<3>().isUnitary(1e-6)) return Damaged("pose");
  Eigen::Isometry3d pose = Eigen::Isometry3d::Identity();
  pose.affine() = rows;
  return pose;
}

// Each Insert and each Parse takes the columns in the order of the schema.

absl::Status Insert(SqliteDatabase& database, const TrajectoryRecord& r) {
  const auto& [camera, units_per_m, base_T_camera, camera_T_imu, kind, noise] = r.sensors;
  return database.Run(
      "INSERT INTO trajectories VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
      {Integer(r.id), r.robot, Integer(camera.width), Integer(camera.height), camera.fx, camera.fy,
       camera.cx, camera.cy, units_per_m, SqlBlob{base_T_camera ? ToBytes(*base_T_camera) : ""},
       SqlBlob{camera_T_imu ? ToBytes(*camera_T_imu) : ""}, Integer(kind), noise.floor_m,
       noise.growth_per_m});
}

absl::Status Parse(SqlRow row, TrajectorySummary& summary) {
  TrajectoryRecord& r = summary.record;
  gpu::Camera& camera = r.sensors.camera;
  r.id = static_cast<TrajectoryId>(row.Integer());
  r.robot = std::string(row.Bytes());
  for (int* side : {&camera.width, &camera.height}) *side = static_cast<int>(row.Integer());
  for (float* value : {&camera.fx, &camera.fy, &camera.cx, &camera.cy}) {
    *value = static_cast<float>(row.Real());
  }
  r.sensors.depth_units_per_m = row.Real();
  for (auto* mount : {&r.sensors.base_T_camera, &r.sensors.camera_T_imu}) {
    if (const absl::string_view bytes = row.Bytes(); !bytes.empty()) {
      ASSIGN_OR_RETURN(*mount, ToPose(bytes));
    }
  }
  r.sensors.kind = static_cast<gpu::CameraKind>(row.Integer());
  gpu::DepthNoise& noise = r.sensors.noise;
  for (float* value : {&noise.floor_m, &noise.growth_per_m})
    *value = static_cast<float>(row.Real());
  summary.frame_count = row.Integer();
  summary.keyframe_count = row.Integer();
  const bool sound = CheckImageSize(camera.width, camera.height).ok() && camera.fx > 0 &&
                     camera.fy > 0 && r.sensors.depth_units_per_m > 0 && noise.IsSound();
  return sound ? absl::OkStatus() : Damaged("camera");
}

absl::Status Insert(SqliteDatabase& database, const SubmapRecord& r) {
  return database.Run("INSERT OR REPLACE INTO submaps VALUES (?, ?, ?)",
                      {Integer(r.id), Integer(r.trajectory), SqlBlob{ToBytes(r.map_T_submap)}});
}

absl::Status Parse(SqlRow row, SubmapRecord& r) {
  r.id = static_cast<SubmapId>(row.Integer());
  r.trajectory = static_cast<TrajectoryId>(row.Integer());
  ASSIGN_OR_RETURN(r.map_T_submap, ToPose(row.Bytes()));
  return absl::OkStatus();
}

absl::Status Insert(SqliteDatabase& database, const PoseRecord& r) {
  return database.Run("INSERT INTO poses VALUES (?, ?, ?, ?, ?, ?)",
                      {Integer(r.trajectory), Integer(r.frame_number), r.stamp_ns,
                       Integer(r.submap), SqlBlob{ToBytes(r.submap_T_camera)}, Integer(r.state)});
}

absl::Status Parse(SqlRow row, PoseRecord& r) {
  r.trajectory = static_cast<TrajectoryId>(row.Integer());
  r.frame_number = row.Integer();
  r.stamp_ns = row.Integer();
  r.submap = static_cast<SubmapId>(row.Integer());
  ASSIGN_OR_RETURN(r.submap_T_camera, ToPose(row.Bytes()));
  r.state = static_cast<TrackingState>(row.Integer());
  return absl::OkStatus();
}

absl::Status Insert(SqliteDatabase& database, const KeyframeRecord& r) {
  const SqlBlob warp{{reinterpret_cast<const char*>(&r.color_from_depth), sizeof(gpu::Transform)}};
  return database.Run(
      "INSERT INTO keyframes VALUES (?, ?, ?, ?, ?, ?, ?)",
      {Integer(r.trajectory), Integer(r.frame_number), warp, Integer(r.depth.encoding),
       SqlBlob{r.depth.data}, Integer(r.color.encoding), SqlBlob{r.color.data}});
}

// After the keyframe's columns come the width and height of its camera.
absl::Status Parse(SqlRow row, KeyframeRecord& r) {
  r.trajectory = static_cast<TrajectoryId>(row.Integer());
  r.frame_number = row.Integer();
  const absl::string_view warp = row.Bytes();
  if (warp.size() != sizeof(gpu::Transform)) return Damaged("keyframe");
  std::memcpy(&r.color_from_depth, warp.data(), warp.size());
  for (EncodedImage* image : {&r.depth, &r.color}) {
    image->encoding = static_cast<Encoding>(row.Integer());
    image->data = std::string(row.Bytes());
  }
  r.depth.width = r.color.width = static_cast<int>(row.Integer());
  r.depth.height = r.color.height = static_cast<int>(row.Integer());
  return absl::OkStatus();
}

absl::Status Insert(SqliteDatabase& database, const GridRecord& r) {
  return database.Run("INSERT OR REPLACE INTO grids VALUES (?, ?, ?)",
                      {Integer(r.submap), Integer(r.level), SqlBlob{r.vdb}});
}

absl::Status Parse(SqlRow row, GridRecord& r) {
  r.submap = static_cast<SubmapId>(row.Integer());
  r.level = static_cast<int>(row.Integer());
  r.vdb = std::string(row.Bytes());
  return absl::OkStatus();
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
      return insert_all(changes.grids);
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

  absl::StatusOr<std::vector<PoseRecord>> ReadPoses(TrajectoryId trajectory, uint64_t after_frame,
                                                    int limit) override {
    return Read<PoseRecord>(
        "SELECT * FROM poses WHERE trajectory = ? AND frame > ? ORDER BY frame LIMIT ?",
        {Integer(trajectory), Integer(after_frame), Integer(limit)});
  }

  absl::StatusOr<std::vector<PoseRecord>> ReadKeyframePoses(SubmapId submap) override {
    return Read<PoseRecord>(
        "SELECT poses.* FROM keyframes JOIN poses USING (trajectory, frame) WHERE submap = ?"
        " ORDER BY trajectory, frame",
        {Integer(submap)});
  }

  absl::StatusOr<KeyframeRecord> ReadKeyframe(TrajectoryId trajectory,
                                              uint64_t frame_number) override {
    ASSIGN_OR_RETURN(
        std::vector<KeyframeRecord> found,
        Read<KeyframeRecord>("SELECT keyframes.*, width, height FROM keyframes JOIN trajectories"
                             " ON id = trajectory WHERE trajectory = ? AND frame = ?",
                             {Integer(trajectory), Integer(frame_number)}));
    if (found.empty()) return absl::NotFoundError(absl::StrCat("no keyframe ", frame_number));
    return std::move(found.front());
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

absl::StatusOr<double> ReadNumber(SqliteDatabase& database, const char* sql) {
  double number = 0;
  RETURN_IF_ERROR(database.Query(sql, {}, [&number](SqlRow row) {
    number = row.Real();
    return absl::OkStatus();
  }));
  return number;
}

}  // namespace

absl::StatusOr<std::unique_ptr<MapStore>> CreateMapFile(const std::filesystem::path& path,
                                                        double voxel_size_m) {
  std::error_code error;
  if (std::filesystem::exists(path, error)) return absl::AlreadyExistsError("the map file exists");
  ASSIGN_OR_RETURN(SqliteDatabase database, SqliteDatabase::Open(path, /*create=*/true));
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
  if (!(voxel_size_m > 0)) return Damaged("voxel size");
  const bool writable = access == Access::kWrite && !database.read_only();
  if (!writable) RETURN_IF_ERROR(database.RunScript("PRAGMA query_only = ON"));
  return std::make_unique<SqliteMapStore>(std::move(database), voxel_size_m, writable);
}

}  // namespace voxhub
