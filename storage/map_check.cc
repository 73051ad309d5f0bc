#include "storage/map_check.h"

#include <cmath>
#include <cstring>
#include <map>
#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "proto/status/macros.h"
#include "storage/checksum.h"
#include "storage/map_rows.h"
#include "storage/map_tables.h"
#include "storage/site.h"

namespace voxhub {
namespace {

using Numbers = std::vector<int64_t>;

constexpr const char* kIsRemoved = "it is removed";

bool HasSoundBlob(SqlRow& row) { return VerifyChecksum(row.Bytes(), "").ok(); }

// The key's columns come again before the others.
void SkipKey(SqlRow& row, const Numbers& key) {
  for (size_t i = 0; i < key.size(); ++i) row.Integer();
}

std::string FrameName(const Numbers& key) {
  return absl::StrCat("frame ", key[1], " of trajectory ", key[0]);
}

class Checker {
 public:
  explicit Checker(absl::FunctionRef<absl::Status(SqlWork)> read) : read_(read) {}

  absl::StatusOr<MapCheck> Run() && {
    constexpr int kSmallRows = 10'000;
    constexpr int kLargeRows = 20;
    RETURN_IF_ERROR(read_([this](SqlConnection& database) {
      ASSIGN_OR_RETURN(voxel_size_m_, ReadVoxelSize(database));
      return absl::OkStatus();
    }));
    RETURN_IF_ERROR(Scan("trajectories", "trajectories WHERE id = t.component", kLargeRows,
                         &Checker::Trajectory));
    RETURN_IF_ERROR(Scan("bookmarks", "map", kLargeRows, &Checker::Checkpoint));
    RETURN_IF_ERROR(
        Scan("submaps", "trajectories WHERE id = t.trajectory", kSmallRows, &Checker::Submap));
    RETURN_IF_ERROR(
        Scan("poses",
             "submaps, trajectories WHERE submaps.id = t.submap AND trajectories.id = t.trajectory",
             kSmallRows, &Checker::Pose));
    constexpr const char* kItsPose = "poses WHERE trajectory = t.trajectory AND frame = t.frame";
    RETURN_IF_ERROR(Scan("keyframes", kItsPose, kLargeRows, &Checker::Images<KeyframeRecord>));
    RETURN_IF_ERROR(Scan("shots", kItsPose, kLargeRows, &Checker::Images<SecondaryImages>));
    RETURN_IF_ERROR(Scan("features", "map", 10 * kLargeRows, &Checker::Features));
    RETURN_IF_ERROR(Scan("grids", "map", kLargeRows, &Checker::Grid));
    RETURN_IF_ERROR(Scan("links", "map", kSmallRows, &Checker::Constraint));
    RETURN_IF_ERROR(Scan("documents", "map", kLargeRows, &Checker::Document));
    for (SubmapRecord& submap : unplaced_) RETURN_IF_ERROR(Place(submap));
    return std::move(check_);
  }

 private:
  struct Row {
    Numbers key;
    bool has_parent = false;  // The row that it refers to exists.
    SqlRow& columns;
  };

  // `parent` is what follows FROM in a query for the row that a row `t` refers to.
  absl::Status Scan(const char* table, const char* parent, int rows_per_read,
                    void (Checker::*visit)(const Row&)) {
    const std::vector<std::string> names = KeyOfTable(table);
    const std::string key = absl::StrJoin(names, ", ");
    const std::string sql = absl::StrCat(
        "SELECT ", key, ", (SELECT count(*) FROM ", parent, "), t.* FROM ", table, " AS t WHERE (",
        key, ") > (", absl::StrJoin(std::vector<const char*>(names.size(), "?"), ", "),
        ") ORDER BY ", key, " LIMIT ", rows_per_read);
    Numbers last(names.size(), INT64_MIN);
    for (Numbers first; first < last;) {
      first = last;
      RETURN_IF_ERROR(read_([&](SqlConnection& database) {
        return database.Query(sql, std::vector<SqlValue>(last.begin(), last.end()),
                              [&](SqlRow& row) {
                                for (int64_t& number : last) number = row.Integer();
                                (this->*visit)({last, row.Integer() > 0, row});
                                return absl::OkStatus();
                              });
      }));
    }
    return absl::OkStatus();
  }

  void Trajectory(const Row& row) {
    TrajectoryRecord record;
    if (!Parse(row.columns, record).ok() || row.key[0] < 1 || row.key[0] > UINT32_MAX)
      return Note("the sensors of " + NameOf(record), "");
    if (record.origin_is_damaged) Note("the origin of " + NameOf(record), "it is reset");
    if (!row.has_parent) {
      Note("the component of " + NameOf(record), "it becomes one of its own");
      record.component = record.id;
    }
    if (record.origin_is_damaged || !row.has_parent) check_.repair.trajectories.push_back(record);
    trajectories_[row.key[0]] = std::move(record);
  }

  void Checkpoint(const Row& row) {
    SkipKey(row.columns, row.key);
    if (HasSoundBlob(row.columns)) return;
    check_.repair.removed_rows.push_back({"bookmarks", row.key});
    const auto found = trajectories_.find(row.key[0]);
    if (found == trajectories_.end()) return Note("the record of the last refinement", kIsRemoved);
    Note("the checkpoint of " + NameOf(found->second),
         "it is removed, and that stream cannot resume");
    check_.repair.trajectories.emplace_back(found->second).stream_id.clear();
  }

  void Submap(const Row& row) {
    SubmapRecord record;
    const bool has_pose = Parse(row.columns, record).ok();
    if (!row.has_parent) return Note(absl::StrCat("the trajectory of submap ", row.key[0]), "");
    if (!has_pose) unplaced_.push_back(record);
  }

  void Pose(const Row& row) {
    PoseRecord record;
    if (Parse(row.columns, record).ok() && row.has_parent) return;
    Note("the pose of " + FrameName(row.key), "the frame is removed");
    check_.repair.removed_rows.push_back({"poses", row.key});
    RemoveKeyframe(row.key);
  }

  template <typename Record>
  void Images(const Row& row) {
    Record record;
    if (Parse(row.columns, record).ok() && row.has_parent) return;
    Note("an image of " + FrameName(row.key), "the frame is a keyframe no more");
    RemoveKeyframe({row.key[0], row.key[1]});
  }

  void RemoveKeyframe(const Numbers& key) {
    check_.repair.removed_keyframes.push_back(
        {static_cast<TrajectoryId>(key[0]), static_cast<uint64_t>(key[1])});
    for (const char* table : {"keyframes", "shots"})
      check_.repair.removed_rows.push_back({table, key});
  }

  void Features(const Row& row) {
    SkipKey(row.columns, row.key);
    if (HasSoundBlob(row.columns)) return;
    Note("the features of " + FrameName(row.key), "they are removed");
    check_.repair.removed_rows.push_back({"features", row.key});
  }

  void Grid(const Row& row) {
    SkipKey(row.columns, row.key);
    const absl::StatusOr<absl::string_view> bytes = VerifyChecksum(row.columns.Bytes(), "");
    if (!bytes.ok() || row.key[1] < 0 || row.key[1] >= kGridPartCount) {
      Note(absl::StrCat("a grid of submap ", row.key[0]),
           "the submap is rebuilt from its keyframes");
      return check_.repair.removed_rows.push_back({"grids", {row.key[0]}});
    }
    // The map's voxel size has no checksum, but each TSDF begins with its own.
    float voxel_size_m = 0;
    if (row.key[1] != kVoxelsPart || bytes->size() < sizeof(voxel_size_m)) return;
    std::memcpy(&voxel_size_m, bytes->data(), sizeof(voxel_size_m));
    if (voxel_size_m != static_cast<float>(voxel_size_m_) &&
        !std::exchange(doubts_voxel_size_, true))
      Note(absl::StrCat("the voxel size, which is ", voxel_size_m_, " m where the grids have ",
                        voxel_size_m),
           "");
  }

  void Constraint(const Row& row) {
    ConstraintRecord record;
    if (!Parse(row.columns, record).ok()) {
      Note(NameOf(record), kIsRemoved);
      check_.repair.removed_rows.push_back({"links", row.key});
    } else if (record.id.kind == ConstraintKind::kSubmapOrigin) {
      attachments_[record.id.to] = record;
    }
  }

  void Document(const Row& row) {
    SkipKey(row.columns, row.key);
    const absl::StatusOr<absl::string_view> bytes = VerifyChecksum(row.columns.Bytes(), "");
    const bool is_site = row.key[0] == static_cast<int64_t>(DocumentKind::kSite);
    if (bytes.ok() && (!is_site || DecodeSite(*bytes).ok())) return;
    check_.repair.removed_rows.push_back({"documents", row.key});
    if (!is_site) return Note("document " + absl::StrJoin(row.key, "/"), kIsRemoved);
    Note("the list of anchors and edits", "it is removed, and dropped streams come back");
  }

  // A submap is placed by the constraint that tied it to the graph when it began.
  absl::Status Place(SubmapRecord& submap) {
    std::optional<Eigen::Isometry3d> map_T_from;
    const auto found = attachments_.find(NodeId::Of(submap.id));
    if (found != attachments_.end()) {
      ASSIGN_OR_RETURN(map_T_from, PoseOf(found->second.id.from));
    }
    Note(NameOf(submap), map_T_from ? "it is found again from the pose graph" : "");
    if (!map_T_from) return absl::OkStatus();
    submap.map_T_submap = *map_T_from * found->second.from_T_to;
    check_.repair.submaps.push_back(submap);
    return absl::OkStatus();
  }

  absl::StatusOr<std::optional<Eigen::Isometry3d>> PoseOf(NodeId node) {
    std::optional<Eigen::Isometry3d> pose;
    if (node.kind == NodeId::Kind::kOrigin && trajectories_.contains(node.owner))
      return trajectories_.at(node.owner).map_T_origin;
    if (node.kind != NodeId::Kind::kKeyframe) return pose;
    std::vector<PlacedPose> found;
    RETURN_IF_ERROR(read_([&](SqlConnection& database) {
      return Select(database,
                    "SELECT poses.*, map_T_submap FROM poses JOIN submaps ON id = submap"
                    " WHERE poses.trajectory = ? AND frame = ?",
                    {Integer(node.owner), Integer(node.frame_number)}, found);
    }));
    if (!found.empty()) pose = found.front().map_T_submap * found.front().pose.submap_T_camera;
    return pose;
  }

  void Note(std::string what, std::string remedy) {
    check_.faults.push_back({std::move(what), std::move(remedy)});
  }

  const absl::FunctionRef<absl::Status(SqlWork)> read_;
  double voxel_size_m_ = 0;
  bool doubts_voxel_size_ = false;
  std::map<int64_t, TrajectoryRecord> trajectories_;
  std::map<NodeId, ConstraintRecord> attachments_;
  std::vector<SubmapRecord> unplaced_;
  MapCheck check_;
};

}  // namespace

absl::StatusOr<MapCheck> CheckTables(absl::FunctionRef<absl::Status(SqlWork)> read) {
  return Checker(read).Run();
}

}  // namespace voxhub
