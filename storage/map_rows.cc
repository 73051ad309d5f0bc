#include "storage/map_rows.h"

#include <cstring>
#include <utility>

#include "absl/strings/str_cat.h"
#include "proto/status/macros.h"
#include "storage/checksum.h"
#include "storage/map_tables.h"
#include "storage/sensors_codec.h"
#include "storage/stored_messages.h"

namespace voxhub {
namespace {

// `Plain` is any type that is no more than its bytes.
template <typename Plain>
std::string EncodePlain(const Plain& value) {
  return AddChecksum({reinterpret_cast<const char*>(&value), sizeof(value)});
}

template <typename Plain>
absl::Status DecodePlain(absl::string_view stored, const char* what, Plain& value) {
  ASSIGN_OR_RETURN(const absl::string_view bytes, VerifyChecksum(stored, what));
  if (bytes.size() != sizeof(value)) return Damaged(what);
  std::memcpy(static_cast<void*>(&value), bytes.data(), sizeof(value));
  return absl::OkStatus();
}

struct PoseAndMotion {
  std::array<double, 12> rows;
  std::array<float, 6> velocity;
  int64_t color_offset_ns;
};
static_assert(sizeof(PoseAndMotion) == 128, "this is the file format");

absl::StatusOr<Eigen::Isometry3d> DecodePose(absl::string_view stored,
                                             FrameMotion* motion = nullptr) {
  ASSIGN_OR_RETURN(const absl::string_view bytes, VerifyChecksum(stored, "pose"));
  PoseAndMotion plain{};
  if (bytes.size() != sizeof(plain.rows) && (bytes.size() != sizeof(plain) || motion == nullptr))
    return Damaged("pose");
  std::memcpy(&plain, bytes.data(), bytes.size());
  const Eigen::Matrix<float, 6, 1> velocity(plain.velocity.data());
  Eigen::Isometry3d pose;
  if (!ToPose(PoseRows(plain.rows.data()), pose) || !velocity.allFinite()) return Damaged("pose");
  if (motion != nullptr)
    *motion = {velocity.cast<double>(), 1e-9 * static_cast<double>(plain.color_offset_ns)};
  return pose;
}

// An image's encoding, width and height, which its data follow.
using ImageHead = std::array<int32_t, 3>;

std::string ToBytes(const EncodedImage& image) {
  const ImageHead head = {static_cast<int32_t>(image.encoding), image.width, image.height};
  return AddChecksum(std::string(reinterpret_cast<const char*>(&head), sizeof(head)) + image.data);
}

// Of a KeyframeRecord or a SecondaryImages.
template <typename Record>
absl::Status ParseImages(SqlRow& row, Record& r) {
  RETURN_IF_ERROR(DecodePlain(row.Bytes(), "keyframe", r.color_from_depth));
  for (EncodedImage* image : {&r.depth, &r.color, &r.mask, &r.dynamic_mask}) {
    ASSIGN_OR_RETURN(const absl::string_view bytes, VerifyChecksum(row.Bytes(), "keyframe"));
    ImageHead head;
    if (bytes.size() < sizeof(head)) return Damaged("keyframe");
    std::memcpy(&head, bytes.data(), sizeof(head));
    *image = {static_cast<Encoding>(head[0]), head[1], head[2],
              std::string(bytes.substr(sizeof(head)))};
  }
  return absl::OkStatus();
}

template <typename Enum>
bool IsAmong(int64_t number, Enum first, Enum last) {
  return number >= static_cast<int64_t>(first) && number <= static_cast<int64_t>(last);
}

std::string NameOfNode(NodeId node) {
  if (node.kind == NodeId::Kind::kSubmap) return absl::StrCat("submap ", node.owner);
  return absl::StrCat(
      node.kind == NodeId::Kind::kOrigin ? "the origin" : absl::StrCat("frame ", node.frame_number),
      " of trajectory ", node.owner);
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
  ASSIGN_OR_RETURN(r.submap_T_camera, DecodePose(row.Bytes(), &r.motion));
  const int64_t column = row.Integer();
  const int64_t state = column & UINT8_MAX;
  r.reason = static_cast<uint8_t>(column >> 8);
  r.state = static_cast<TrackingState>(state);
  constexpr int64_t kMaxStampNs = int64_t{1} << 62;
  const bool is_sound = IsAmong(state, TrackingState::kTracking, TrackingState::kLost) &&
                        IsAmong(column, 0, UINT16_MAX) && r.stamp_ns >= -kMaxStampNs &&
                        r.stamp_ns <= kMaxStampNs;
  return is_sound ? absl::OkStatus() : Damaged("pose");
}

absl::Status Insert(SqlConnection& database, const TrajectoryRecord& r) {
  return PutRow(database, "trajectories",
                {Integer(r.id), r.robot, SqlBlob{AddChecksum(EncodeSensors(r.sensors))},
                 Integer(r.component), SqlBlob{EncodePose(r.map_T_origin)}, r.stream_id});
}

absl::Status Insert(SqlConnection& database, const SubmapRecord& r) {
  return PutRow(database, "submaps",
                {Integer(r.id), Integer(r.trajectory), SqlBlob{EncodePose(r.map_T_submap)}});
}

absl::Status Insert(SqlConnection& database, const PoseRecord& r) {
  return PutRow(database, "poses",
                {Integer(r.frame.trajectory), Integer(r.frame.number), r.stamp_ns,
                 Integer(r.submap), SqlBlob{EncodePose(r.submap_T_camera, r.motion)},
                 Integer(static_cast<int>(r.state) | r.reason << 8)});
}

absl::Status Insert(SqlConnection& database, const KeyframeRecord& r) {
  std::vector<SecondaryImages> shots = r.others;
  for (const ScanRecord& scan : r.scans) {
    shots.push_back({.camera = scan.sensor(),
                     .first_T_camera = scan.camera_T_scanner,
                     .depth = scan.readings,
                     .dynamic_mask = scan.mask,
                     .motion = {.velocity = scan.velocity}});
  }
  for (const SecondaryImages& secondary : shots) {
    RETURN_IF_ERROR(
        PutRow(database, "shots",
               {Integer(r.frame.trajectory), Integer(r.frame.number), Integer(secondary.camera),
                SqlBlob{EncodePose(secondary.first_T_camera, secondary.motion)},
                SqlBlob{EncodePlain(secondary.color_from_depth)}, SqlBlob{ToBytes(secondary.depth)},
                SqlBlob{ToBytes(secondary.color)}, SqlBlob{ToBytes(secondary.mask)},
                SqlBlob{ToBytes(secondary.dynamic_mask)}}));
  }
  return PutRow(
      database, "keyframes",
      {Integer(r.frame.trajectory), Integer(r.frame.number),
       SqlBlob{EncodePlain(r.color_from_depth)}, SqlBlob{ToBytes(r.depth)},
       SqlBlob{ToBytes(r.color)}, SqlBlob{ToBytes(r.mask)}, SqlBlob{ToBytes(r.dynamic_mask)}});
}

absl::Status Insert(SqlConnection& database, const DynamicMaskRecord& r) {
  return database.Run(
      r.camera == 0
          ? "UPDATE keyframes SET movers = ? WHERE trajectory = ? AND frame = ? AND 0 = ?"
          : "UPDATE shots SET movers = ? WHERE trajectory = ? AND frame = ? AND camera = ?",
      {SqlBlob{ToBytes(r.dynamic_mask)}, Integer(r.frame.trajectory), Integer(r.frame.number),
       Integer(r.camera)});
}

absl::Status Insert(SqlConnection& database, const DetailRecord& r) {
  return database.Run(
      r.camera == 0
          ? "UPDATE keyframes SET depth = ?, color = ? WHERE trajectory = ? AND frame = ? AND 0 = ?"
          : "UPDATE shots SET depth = ?, color = ? WHERE trajectory = ? AND frame = ? AND camera = "
            "?",
      {SqlBlob{ToBytes(r.depth)}, SqlBlob{ToBytes(r.color)}, Integer(r.frame.trajectory),
       Integer(r.frame.number), Integer(r.camera)});
}

absl::Status Insert(SqlConnection& database, const GridRecord& r) {
  for (int part = 0; part < kGridPartCount; ++part) {
    RETURN_IF_ERROR(
        PutRow(database, "grids",
               {Integer(r.submap), Integer(part), SqlBlob{AddChecksum(r.parts[part])}}));
  }
  return absl::OkStatus();
}

absl::Status Insert(SqlConnection& database, const FeatureRecord& r) {
  return PutRow(
      database, "features",
      {Integer(r.frame.trajectory), Integer(r.frame.number), SqlBlob{AddChecksum(r.features)}});
}

absl::Status Insert(SqlConnection& database, const SketchRecord& r) {
  return Insert(database, FeatureRecord{r.frame, r.sketch});
}

absl::Status Insert(SqlConnection& database,
                    const std::pair<const TrajectoryId, std::string>& checkpoint) {
  return PutRow(database, "bookmarks",
                {Integer(checkpoint.first), SqlBlob{AddChecksum(checkpoint.second)}});
}

absl::Status Insert(SqlConnection& database, const ConstraintRecord& r) {
  const auto& [kind, from, to] = r.id;
  return PutRow(database, "links",
                {Integer(kind), Integer(from.kind), Integer(from.owner), Integer(from.frame_number),
                 Integer(to.kind), Integer(to.owner), Integer(to.frame_number), Integer(r.status),
                 SqlBlob{EncodePose(r.from_T_to)}, SqlBlob{EncodePlain(r.information)}});
}

absl::Status Remove(SqlConnection& database, const ConstraintId& id) {
  const auto& [kind, from, to] = id;
  return database.Run(
      "DELETE FROM links WHERE (kind, from_kind, from_owner, from_frame, to_kind, to_owner, "
      "to_frame)"
      " = (?, ?, ?, ?, ?, ?, ?)",
      {Integer(kind), Integer(from.kind), Integer(from.owner), Integer(from.frame_number),
       Integer(to.kind), Integer(to.owner), Integer(to.frame_number)});
}

absl::Status Write(SqlConnection& database, const DocumentKey& key,
                   const std::optional<std::string>& document) {
  const std::array numbers = {static_cast<int64_t>(key.kind), static_cast<int64_t>(key.owner),
                              static_cast<int64_t>(key.number)};
  if (!document) return RemoveRows(database, "documents", numbers);
  return PutRow(database, "documents",
                {numbers[0], numbers[1], numbers[2], SqlBlob{AddChecksum(*document)}});
}

absl::Status Remove(SqlConnection& database, FrameId keyframe) {
  for (const DocumentKind kind : {DocumentKind::kPositionFix, DocumentKind::kMaskLayers})
    RETURN_IF_ERROR(Write(database, DocumentKey::Of(kind, keyframe), std::nullopt));
  for (const char* sql : {"DELETE FROM keyframes WHERE trajectory = ? AND frame = ?",
                          "DELETE FROM shots WHERE trajectory = ? AND frame = ?",
                          "DELETE FROM features WHERE trajectory = ? AND frame = ?"}) {
    RETURN_IF_ERROR(database.Run(sql, {Integer(keyframe.trajectory), Integer(keyframe.number)}));
  }
  return absl::OkStatus();
}

absl::Status Remove(SqlConnection& database, SubmapId submap) {
  RETURN_IF_ERROR(database.Run("DELETE FROM grids WHERE submap = ?", {Integer(submap)}));
  return database.Run("DELETE FROM submaps WHERE id = ?", {Integer(submap)});
}

}  // namespace

std::string EncodePose(const Eigen::Isometry3d& pose, const FrameMotion& motion) {
  PoseAndMotion plain{.color_offset_ns = std::llround(1e9 * motion.color_offset_s)};
  PoseRows::Map(plain.rows.data()) = pose.affine();
  Eigen::Matrix<float, 6, 1>::Map(plain.velocity.data()) = motion.velocity.cast<float>();
  return motion.velocity.isZero(0) && plain.color_offset_ns == 0 ? EncodePlain(plain.rows)
                                                                 : EncodePlain(plain);
}

absl::Status WriteChanges(SqlConnection& database, const MapChanges& changes) {
  const auto insert_all = [&database](const auto& records) {
    for (const auto& record : records) RETURN_IF_ERROR(Insert(database, record));
    return absl::OkStatus();
  };
  RETURN_IF_ERROR(insert_all(changes.trajectories));
  RETURN_IF_ERROR(insert_all(changes.submaps));
  RETURN_IF_ERROR(insert_all(changes.poses));
  RETURN_IF_ERROR(insert_all(changes.keyframes));
  RETURN_IF_ERROR(insert_all(changes.dynamic_mask));
  RETURN_IF_ERROR(insert_all(changes.details));
  RETURN_IF_ERROR(insert_all(changes.features));
  RETURN_IF_ERROR(insert_all(changes.sketches));
  RETURN_IF_ERROR(insert_all(changes.grids));
  RETURN_IF_ERROR(insert_all(changes.checkpoints));
  if (changes.refinement_record)
    RETURN_IF_ERROR(
        insert_all(std::map<TrajectoryId, std::string>{{{}, *changes.refinement_record}}));
  for (const auto& [id, constraint] : changes.constraints) {
    RETURN_IF_ERROR(constraint ? Insert(database, *constraint) : Remove(database, id));
  }
  for (const auto& [key, document] : changes.documents)
    RETURN_IF_ERROR(Write(database, key, document));
  for (const FrameId id : changes.removed_keyframes) RETURN_IF_ERROR(Remove(database, id));
  for (const FrameId id : changes.removed_sketches) {
    RETURN_IF_ERROR(database.Run("DELETE FROM features WHERE trajectory = ? AND frame = ?",
                                 {Integer(id.trajectory), Integer(id.number)}));
  }
  for (const SubmapId id : changes.removed_submaps) RETURN_IF_ERROR(Remove(database, id));
  for (const auto& [table, numbers] : changes.removed_rows)
    RETURN_IF_ERROR(RemoveRows(database, table, numbers));
  return absl::OkStatus();
}

absl::Status Parse(SqlRow& row, TrajectoryRecord& r) {
  r.id = static_cast<TrajectoryId>(row.Integer());
  r.robot = std::string(row.Bytes());
  ASSIGN_OR_RETURN(const absl::string_view sensors, VerifyChecksum(row.Bytes(), "camera"));
  ASSIGN_OR_RETURN(r.sensors, DecodeSensors(sensors));
  r.component = static_cast<TrajectoryId>(row.Integer());
  // The next optimization finds it again.
  const absl::StatusOr<Eigen::Isometry3d> map_T_origin = DecodePose(row.Bytes());
  r.map_T_origin = map_T_origin.value_or(Eigen::Isometry3d::Identity());
  r.origin_is_damaged = !map_T_origin.ok();
  r.stream_id = std::string(row.Bytes());
  return absl::OkStatus();
}

absl::Status Parse(SqlRow& row, TrajectorySummary& summary) {
  RETURN_IF_ERROR(Parse(row, summary.record));
  summary.frame_count = row.Integer();
  summary.keyframe_count = row.Integer();
  return absl::OkStatus();
}

absl::Status Parse(SqlRow& row, SubmapRecord& r) {
  r.id = static_cast<SubmapId>(row.Integer());
  r.trajectory = static_cast<TrajectoryId>(row.Integer());
  ASSIGN_OR_RETURN(r.map_T_submap, DecodePose(row.Bytes()));
  return absl::OkStatus();
}

absl::Status Parse(SqlRow& row, PoseRecord& r) { return ParsePose(row, r); }

absl::Status Parse(SqlRow& row, PlacedPose& r) {
  RETURN_IF_ERROR(ParsePose(row, r.pose));
  ASSIGN_OR_RETURN(r.map_T_submap, DecodePose(row.Bytes()));
  return absl::OkStatus();
}

absl::Status Parse(SqlRow& row, KeyframeRecord& r) {
  r.frame = ParseFrame(row);
  return ParseImages(row, r);
}

absl::Status Parse(SqlRow& row, SecondaryImages& r) {
  ParseFrame(row);
  r.camera = row.Integer();
  ASSIGN_OR_RETURN(r.first_T_camera, DecodePose(row.Bytes(), &r.motion));
  return ParseImages(row, r);
}

absl::Status Parse(SqlRow& row, ConstraintRecord& r) {
  r.id = {static_cast<ConstraintKind>(row.Integer()), ParseNode(row), ParseNode(row)};
  const int64_t status = row.Integer();
  r.status = static_cast<ConstraintStatus>(status);
  ASSIGN_OR_RETURN(r.from_T_to, DecodePose(row.Bytes()));
  RETURN_IF_ERROR(DecodePlain(row.Bytes(), "link", r.information));
  const auto is_node = [](NodeId node) {
    return node.kind >= NodeId::Kind::kOrigin && node.kind <= NodeId::Kind::kKeyframe;
  };
  const bool is_sound = r.information.allFinite() && r.id.from != r.id.to && is_node(r.id.from) &&
                        is_node(r.id.to) && r.id.kind >= ConstraintKind::kOdometry &&
                        r.id.kind <= ConstraintKind::kBundle &&
                        IsAmong(status, ConstraintStatus::kCertain, ConstraintStatus::kVetoed);
  return is_sound ? absl::OkStatus() : Damaged("link");
}

absl::Status Parse(SqlRow& row, DocumentKey& key) {
  key = {static_cast<DocumentKind>(row.Integer()), static_cast<uint64_t>(row.Integer()),
         static_cast<uint64_t>(row.Integer())};
  return absl::OkStatus();
}

std::string NameOf(const TrajectoryRecord& r) {
  return absl::StrCat("trajectory ", static_cast<uint32_t>(r.id));
}

std::string NameOf(const SubmapRecord& r) { return "the pose of " + NameOfNode(NodeId::Of(r.id)); }

std::string NameOf(const PoseRecord& r) { return "the pose of " + NameOfNode(NodeId::Of(r.frame)); }

std::string NameOf(const ConstraintRecord& r) {
  return absl::StrCat("the constraint from ", NameOfNode(r.id.from), " to ", NameOfNode(r.id.to));
}

}  // namespace voxhub
