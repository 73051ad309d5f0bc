#include "storage/sqlite_rows.h"

#include <cstring>

#include "proto/status/macros.h"
#include "storage/seal.h"
#include "storage/sensors_codec.h"

namespace voxhub {
namespace {

// The upper three rows of a pose's matrix.
using PoseRows = Eigen::Matrix<double, 3, 4, Eigen::RowMajor>;

// `Plain` is any type that is no more than its bytes.
template <typename Plain>
std::string SealPlain(const Plain& value) {
  return Seal({reinterpret_cast<const char*>(&value), sizeof(value)});
}

template <typename Plain>
absl::Status UnsealPlain(absl::string_view sealed, const char* what, Plain& value) {
  ASSIGN_OR_RETURN(const absl::string_view bytes, Unseal(sealed, what));
  if (bytes.size() != sizeof(value)) return Damaged(what);
  std::memcpy(static_cast<void*>(&value), bytes.data(), sizeof(value));
  return absl::OkStatus();
}

std::string ToBytes(const Eigen::Isometry3d& pose) { return SealPlain(PoseRows(pose.affine())); }

absl::StatusOr<Eigen::Isometry3d> ToPose(absl::string_view sealed) {
  PoseRows rows;
  RETURN_IF_ERROR(UnsealPlain(sealed, "pose", rows));
  if (!rows.allFinite() || !rows.leftCols<3>().isUnitary(1e-6)) return Damaged("pose");
  Eigen::Isometry3d pose = Eigen::Isometry3d::Identity();
  pose.affine() = rows;
  return pose;
}

// An image's encoding, width and height, which its data follow.
using ImageHead = std::array<int32_t, 3>;

std::string ToBytes(const EncodedImage& image) {
  const ImageHead head = {static_cast<int32_t>(image.encoding), image.width, image.height};
  return Seal(std::string(reinterpret_cast<const char*>(&head), sizeof(head)) + image.data);
}

// Of a KeyframeRecord or a ShotRecord.
template <typename Record>
absl::Status ParseImages(SqlRow& row, Record& r) {
  RETURN_IF_ERROR(UnsealPlain(row.Bytes(), "keyframe", r.color_from_depth));
  for (EncodedImage* image : {&r.depth, &r.color, &r.mask, &r.movers}) {
    ASSIGN_OR_RETURN(const absl::string_view bytes, Unseal(row.Bytes(), "keyframe"));
    ImageHead head;
    if (bytes.size() < sizeof(head)) return Damaged("keyframe");
    std::memcpy(&head, bytes.data(), sizeof(head));
    *image = {static_cast<Encoding>(head[0]), head[1], head[2],
              std::string(bytes.substr(sizeof(head)))};
  }
  return absl::OkStatus();
}

NodeId ParseNode(SqlRow& row) {
  return {static_cast<NodeId::Kind>(row.Integer()), static_cast<uint32_t>(row.Integer()),
          static_cast<uint64_t>(row.Integer())};
}

FrameId ParseFrame(SqlRow& row) {
  return {static_cast<TrajectoryId>(row.Integer()), static_cast<uint64_t>(row.Integer())};
}

absl::Status ParsePose(SqlRow& row, PoseRecord& r) {
  r.frame = ParseFrame(row);
  r.stamp_ns = row.Integer();
  r.submap = static_cast<SubmapId>(row.Integer());
  ASSIGN_OR_RETURN(r.submap_T_camera, ToPose(row.Bytes()));
  r.state = static_cast<TrackingState>(row.Integer());
  return absl::OkStatus();
}

}  // namespace

const char* const kSchema = R"(
  CREATE TABLE map (voxel_size_m REAL NOT NULL);
  CREATE TABLE trajectories (
    id INTEGER PRIMARY KEY, robot TEXT NOT NULL, sensors BLOB NOT NULL,
    component INTEGER NOT NULL, map_T_origin BLOB NOT NULL, stream_id TEXT NOT NULL);
  CREATE TABLE bookmarks (trajectory INTEGER PRIMARY KEY, bookmark BLOB NOT NULL);
  CREATE TABLE submaps (
    id INTEGER PRIMARY KEY, trajectory INTEGER NOT NULL, map_T_submap BLOB NOT NULL);
  CREATE TABLE poses (
    trajectory INTEGER NOT NULL, frame INTEGER NOT NULL, stamp_ns INTEGER NOT NULL,
    submap INTEGER NOT NULL, submap_T_camera BLOB NOT NULL, state INTEGER NOT NULL,
    PRIMARY KEY (trajectory, frame)) WITHOUT ROWID;
  CREATE INDEX poses_by_submap ON poses (submap);
  CREATE TABLE keyframes (
    trajectory INTEGER NOT NULL, frame INTEGER NOT NULL, color_from_depth BLOB NOT NULL,
    depth BLOB NOT NULL, color BLOB NOT NULL, mask BLOB NOT NULL, movers BLOB NOT NULL,
    PRIMARY KEY (trajectory, frame));
  CREATE TABLE shots (
    trajectory INTEGER NOT NULL, frame INTEGER NOT NULL, camera INTEGER NOT NULL,
    first_T_camera BLOB NOT NULL, color_from_depth BLOB NOT NULL,
    depth BLOB NOT NULL, color BLOB NOT NULL, mask BLOB NOT NULL, movers BLOB NOT NULL,
    PRIMARY KEY (trajectory, frame, camera));
  CREATE TABLE grids (
    submap INTEGER NOT NULL, part INTEGER NOT NULL, content BLOB NOT NULL,
    PRIMARY KEY (submap, part));
  CREATE TABLE features (
    trajectory INTEGER NOT NULL, frame INTEGER NOT NULL, features BLOB NOT NULL,
    PRIMARY KEY (trajectory, frame));
  CREATE TABLE links (
    kind INTEGER NOT NULL,
    from_kind INTEGER NOT NULL, from_owner INTEGER NOT NULL, from_frame INTEGER NOT NULL,
    to_kind INTEGER NOT NULL, to_owner INTEGER NOT NULL, to_frame INTEGER NOT NULL,
    trust INTEGER NOT NULL, from_T_to BLOB NOT NULL, information BLOB NOT NULL,
    PRIMARY KEY (kind, from_kind, from_owner, from_frame, to_kind, to_owner, to_frame))
    WITHOUT ROWID;
)";

absl::Status Insert(SqliteDatabase& database, const TrajectoryRecord& r) {
  return database.Run("INSERT OR REPLACE INTO trajectories VALUES (?, ?, ?, ?, ?, ?)",
                      {Integer(r.id), r.robot, SqlBlob{Seal(EncodeSensors(r.sensors))},
                       Integer(r.component), SqlBlob{ToBytes(r.map_T_origin)}, r.stream_id});
}

absl::Status Parse(SqlRow row, TrajectorySummary& summary) {
  TrajectoryRecord& r = summary.record;
  r.id = static_cast<TrajectoryId>(row.Integer());
  r.robot = std::string(row.Bytes());
  ASSIGN_OR_RETURN(const absl::string_view sensors, Unseal(row.Bytes(), "camera"));
  ASSIGN_OR_RETURN(r.sensors, DecodeSensors(sensors));
  r.component = static_cast<TrajectoryId>(row.Integer());
  ASSIGN_OR_RETURN(r.map_T_origin, ToPose(row.Bytes()));
  r.stream_id = std::string(row.Bytes());
  summary.frame_count = row.Integer();
  summary.keyframe_count = row.Integer();
  return absl::OkStatus();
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
  return database.Run("INSERT OR REPLACE INTO poses VALUES (?, ?, ?, ?, ?, ?)",
                      {Integer(r.frame.trajectory), Integer(r.frame.number), r.stamp_ns,
                       Integer(r.submap), SqlBlob{ToBytes(r.submap_T_camera)}, Integer(r.state)});
}

absl::Status Parse(SqlRow row, PoseRecord& r) { return ParsePose(row, r); }

absl::Status Parse(SqlRow row, PlacedPose& r) {
  RETURN_IF_ERROR(ParsePose(row, r.pose));
  ASSIGN_OR_RETURN(r.map_T_submap, ToPose(row.Bytes()));
  return absl::OkStatus();
}

absl::Status Insert(SqliteDatabase& database, const KeyframeRecord& r) {
  for (const ShotRecord& shot : r.others) {
    RETURN_IF_ERROR(database.Run(
        "INSERT OR REPLACE INTO shots VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
        {Integer(r.frame.trajectory), Integer(r.frame.number), Integer(shot.camera),
         SqlBlob{ToBytes(shot.first_T_camera)}, SqlBlob{SealPlain(shot.color_from_depth)},
         SqlBlob{ToBytes(shot.depth)}, SqlBlob{ToBytes(shot.color)}, SqlBlob{ToBytes(shot.mask)},
         SqlBlob{ToBytes(shot.movers)}}));
  }
  return database.Run(
      "INSERT OR REPLACE INTO keyframes VALUES (?, ?, ?, ?, ?, ?, ?)",
      {Integer(r.frame.trajectory), Integer(r.frame.number), SqlBlob{SealPlain(r.color_from_depth)},
       SqlBlob{ToBytes(r.depth)}, SqlBlob{ToBytes(r.color)}, SqlBlob{ToBytes(r.mask)},
       SqlBlob{ToBytes(r.movers)}});
}

absl::Status Insert(SqliteDatabase& database, const MoversRecord& r) {
  return database.Run(
      r.camera == 0
          ? "UPDATE keyframes SET movers = ? WHERE trajectory = ? AND frame = ? AND 0 = ?"
          : "UPDATE shots SET movers = ? WHERE trajectory = ? AND frame = ? AND camera = ?",
      {SqlBlob{ToBytes(r.movers)}, Integer(r.frame.trajectory), Integer(r.frame.number),
       Integer(r.camera)});
}

absl::Status Parse(SqlRow row, KeyframeRecord& r) {
  r.frame = ParseFrame(row);
  return ParseImages(row, r);
}

absl::Status Parse(SqlRow row, ShotRecord& r) {
  ParseFrame(row);
  r.camera = row.Integer();
  ASSIGN_OR_RETURN(r.first_T_camera, ToPose(row.Bytes()));
  return ParseImages(row, r);
}

absl::Status Insert(SqliteDatabase& database, const GridRecord& r) {
  for (int part = 0; part < kGridPartCount; ++part) {
    RETURN_IF_ERROR(database.Run("INSERT OR REPLACE INTO grids VALUES (?, ?, ?)",
                                 {Integer(r.submap), Integer(part), SqlBlob{Seal(r.parts[part])}}));
  }
  return absl::OkStatus();
}

absl::Status Insert(SqliteDatabase& database, const FeatureRecord& r) {
  return database.Run(
      "INSERT OR REPLACE INTO features VALUES (?, ?, ?)",
      {Integer(r.frame.trajectory), Integer(r.frame.number), SqlBlob{Seal(r.features)}});
}

absl::Status Insert(SqliteDatabase& database,
                    const std::pair<const TrajectoryId, std::string>& bookmark) {
  return database.Run("INSERT OR REPLACE INTO bookmarks VALUES (?, ?)",
                      {Integer(bookmark.first), SqlBlob{Seal(bookmark.second)}});
}

absl::Status Insert(SqliteDatabase& database, const LinkRecord& r) {
  const auto& [kind, from, to] = r.id;
  return database.Run(
      "INSERT OR REPLACE INTO links VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
      {Integer(kind), Integer(from.kind), Integer(from.owner), Integer(from.frame_number),
       Integer(to.kind), Integer(to.owner), Integer(to.frame_number), Integer(r.trust),
       SqlBlob{ToBytes(r.from_T_to)}, SqlBlob{SealPlain(r.information)}});
}

absl::Status Parse(SqlRow row, LinkRecord& r) {
  r.id = {static_cast<LinkKind>(row.Integer()), ParseNode(row), ParseNode(row)};
  r.trust = static_cast<Trust>(row.Integer());
  ASSIGN_OR_RETURN(r.from_T_to, ToPose(row.Bytes()));
  RETURN_IF_ERROR(UnsealPlain(row.Bytes(), "link", r.information));
  return r.information.allFinite() && r.id.from != r.id.to ? absl::OkStatus() : Damaged("link");
}

absl::Status Remove(SqliteDatabase& database, const LinkId& id) {
  const auto& [kind, from, to] = id;
  return database.Run(
      "DELETE FROM links WHERE (kind, from_kind, from_owner, from_frame, to_kind, to_owner, "
      "to_frame)"
      " = (?, ?, ?, ?, ?, ?, ?)",
      {Integer(kind), Integer(from.kind), Integer(from.owner), Integer(from.frame_number),
       Integer(to.kind), Integer(to.owner), Integer(to.frame_number)});
}

absl::Status Remove(SqliteDatabase& database, FrameId keyframe) {
  for (const char* sql : {"DELETE FROM keyframes WHERE trajectory = ? AND frame = ?",
                          "DELETE FROM shots WHERE trajectory = ? AND frame = ?",
                          "DELETE FROM features WHERE trajectory = ? AND frame = ?"}) {
    RETURN_IF_ERROR(database.Run(sql, {Integer(keyframe.trajectory), Integer(keyframe.number)}));
  }
  return absl::OkStatus();
}

absl::Status Remove(SqliteDatabase& database, SubmapId submap) {
  RETURN_IF_ERROR(database.Run("DELETE FROM grids WHERE submap = ?", {Integer(submap)}));
  return database.Run("DELETE FROM submaps WHERE id = ?", {Integer(submap)});
}

}  // namespace voxhub
