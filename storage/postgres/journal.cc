#include "storage/postgres/journal.h"

#include <array>
#include <set>

#include "absl/strings/substitute.h"
#include "proto/status/macros.h"
#include "storage/map_rows.h"
#include "storage/postgres/connection.h"

namespace voxhub::postgres {
namespace {

// The numbers are stored.
enum Kind { kTrajectory = 1, kSubmap = 2, kGrid = 3, kKeyframe = 4, kLastPose = 5, kSite = 6 };

// Keys of the table `changes`.
class Touched {
 public:
  template <typename Owner>
  void Add(Kind kind, Owner owner, uint64_t frame = 0) {
    keys_.insert({kind, static_cast<int64_t>(owner), static_cast<int64_t>(frame)});
  }
  void Add(FrameId keyframe) { Add(kKeyframe, keyframe.trajectory, keyframe.number); }

  // Those that meet the condition.
  absl::Status Write(SqlConnection& database, int64_t revision, const char* condition) const {
    if (keys_.empty()) return absl::OkStatus();
    std::array<List, 3> columns;
    for (const auto& key : keys_) {
      for (size_t i = 0; i < key.size(); ++i) columns[i].Add(key[i]);
    }
    return database.Run(
        absl::Substitute(
            "INSERT INTO changes SELECT touched.*, ? FROM unnest($0, $0, $0)"
            " AS touched (kind, owner, frame) WHERE $1 ON CONFLICT (kind, owner, frame)"
            " DO UPDATE SET revision = excluded.revision",
            kList, condition),
        {revision, columns[0].text, columns[1].text, columns[2].text});
  }

 private:
  std::set<std::array<int64_t, 3>> keys_;
};

absl::Status KeepOldGrids(SqlConnection& database, int64_t map_id, const MapChanges& changes) {
  List submaps;
  for (const GridRecord& grid : changes.grids) submaps.Add(grid.submap);
  for (const SubmapId submap : changes.removed_submaps) submaps.Add(submap);
  if (submaps.text.empty()) return absl::OkStatus();
  return database.Run(
      absl::Substitute("INSERT INTO voxhub.old_grids SELECT ?, submap, revision, part, content"
                       " FROM grids JOIN changes ON kind = $0 AND owner = submap"
                       " WHERE submap = ANY ($1)",
                       kGrid, kList),
      {map_id, submaps.text});
}

}  // namespace

static_assert(kGrid == 3);
const char* const kSelectGridOfRevision =
    "SELECT content FROM (SELECT 0 AS map, submap, revision AS made, part, content"
    " FROM grids JOIN changes ON kind = 3 AND owner = submap"
    " UNION ALL SELECT map, submap, made, part, content FROM voxhub.old_grids) AS any_grids"
    " WHERE map IN (0, ?) AND submap = ? AND made = ? AND part = ?";

absl::Status StartJournal(SqlConnection& database) {
  return database.RunScript(
      absl::Substitute("INSERT INTO revision VALUES (1);"
                       "INSERT INTO changes SELECT $0, id, 0, 1 FROM trajectories;"
                       "INSERT INTO changes SELECT $1, id, 0, 1 FROM submaps;"
                       "INSERT INTO changes SELECT DISTINCT $2, submap, 0, 1 FROM grids;"
                       "INSERT INTO changes SELECT $3, trajectory, frame, 1 FROM keyframes;"
                       "INSERT INTO changes VALUES ($4, 0, 0, 1)",
                       kTrajectory, kSubmap, kGrid, kKeyframe, kSite));
}

absl::Status WriteRevision(SqlConnection& database, int64_t map_id, const MapChanges& changes) {
  // Its lock puts the commits of one map in the order of their revisions.
  ASSIGN_OR_RETURN(
      const int64_t revision,
      database.ReadInteger("UPDATE revision SET revision = revision + 1 RETURNING revision"));
  RETURN_IF_ERROR(KeepOldGrids(database, map_id, changes));
  RETURN_IF_ERROR(WriteChanges(database, changes));

  Touched touched;
  for (const TrajectoryRecord& r : changes.trajectories) touched.Add(kTrajectory, r.id);
  for (const SubmapRecord& r : changes.submaps) touched.Add(kSubmap, r.id);
  for (const SubmapId id : changes.removed_submaps) touched.Add(kSubmap, id);
  for (const GridRecord& r : changes.grids) touched.Add(kGrid, r.submap);
  for (const FeatureRecord& r : changes.features) touched.Add(r.frame);
  for (const FrameId id : changes.removed_keyframes) touched.Add(id);
  for (const auto& [id, checkpoint] : changes.checkpoints) touched.Add(kLastPose, id);
  if (changes.documents.contains({DocumentKind::kSite})) touched.Add(kSite, 0);
  RETURN_IF_ERROR(touched.Write(database, revision, "true"));
  Touched posed;
  for (const PoseRecord& r : changes.poses) posed.Add(r.frame);
  return posed.Write(
      database, revision,
      "EXISTS (SELECT 1 FROM keyframes WHERE trajectory = owner AND frame = touched.frame)");
}

absl::StatusOr<ChangeSet> ReadJournal(SqlConnection& database, Revision after) {
  ASSIGN_OR_RETURN(const int64_t revision, database.ReadInteger("SELECT revision FROM revision"));
  ChangeSet change_set{Revision{revision}};
  if (change_set.revision == after) return change_set;

  const SqlValue since[] = {Integer(after)};
  // $0 is the changes of one kind.
  const auto of = [](Kind kind, const char* sql) {
    return absl::Substitute(
        sql,
        absl::StrCat("(SELECT * FROM changes WHERE revision > ? AND kind = ", kind, ") AS news"));
  };
  RETURN_IF_ERROR(Select(
      database, of(kTrajectory, "SELECT trajectories.* FROM $0 JOIN trajectories ON id = owner"),
      since, change_set.trajectories));
  RETURN_IF_ERROR(Select(database,
                         of(kSubmap, "SELECT submaps.* FROM $0 JOIN submaps ON id = owner"), since,
                         change_set.submaps));
  RETURN_IF_ERROR(
      Select(database,
             of(kKeyframe,
                "SELECT poses.* FROM $0 JOIN keyframes ON trajectory = owner"
                " AND keyframes.frame = news.frame JOIN poses ON poses.trajectory = owner"
                " AND poses.frame = news.frame ORDER BY owner, news.frame"),
             since, change_set.keyframes));
  RETURN_IF_ERROR(Select(database,
                         of(kLastPose,
                            "SELECT latest.*, map_T_submap FROM $0, LATERAL (SELECT * FROM poses"
                            " WHERE trajectory = owner ORDER BY frame DESC LIMIT 1) AS latest"
                            " JOIN submaps ON id = submap"),
                         since, change_set.last_poses));
  RETURN_IF_ERROR(
      database.Query(of(kGrid, "SELECT owner, revision FROM $0 JOIN submaps ON id = owner"), since,
                     [&change_set](SqlRow& row) {
                       const auto submap = static_cast<SubmapId>(row.Integer());
                       change_set.grids[submap] = Revision{row.Integer()};
                       return absl::OkStatus();
                     }));
  RETURN_IF_ERROR(database.Query(
      of(kSubmap, "SELECT owner FROM $0 WHERE owner NOT IN (SELECT id FROM submaps)"), since,
      [&change_set](SqlRow& row) {
        change_set.removed_submaps.push_back(static_cast<SubmapId>(row.Integer()));
        return absl::OkStatus();
      }));
  RETURN_IF_ERROR(database.Query(
      of(kKeyframe,
         "SELECT owner, frame FROM $0 WHERE NOT EXISTS (SELECT 1 FROM keyframes"
         " WHERE trajectory = owner AND frame = news.frame)"),
      since, [&change_set](SqlRow& row) {
        change_set.removed_keyframes.push_back(
            {static_cast<TrajectoryId>(row.Integer()), static_cast<uint64_t>(row.Integer())});
        return absl::OkStatus();
      }));
  ASSIGN_OR_RETURN(const int64_t site_count,
                   database.ReadInteger(of(kSite, "SELECT count(*) FROM $0"), since));
  change_set.has_new_site = site_count > 0;
  return change_set;
}

}  // namespace voxhub::postgres
