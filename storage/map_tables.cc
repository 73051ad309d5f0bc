#include "storage/map_tables.h"

#include <algorithm>
#include <map>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "proto/status/macros.h"
#include "storage/checksum.h"
#include "storage/format_1.h"

namespace voxhub {
namespace {

enum Type { kInteger, kReal, kText, kBlob };

struct Column {
  const char* name;
  Type type = kInteger;
};

struct Table {
  std::string Names(size_t count) const {
    return absl::StrJoin(columns.begin(), columns.begin() + static_cast<ptrdiff_t>(count), ", ",
                         [](std::string* out, const Column& column) { *out += column.name; });
  }

  const char* name;
  size_t key_count;  // The first so many columns.
  std::vector<Column> columns;
  // Its rows are many and small, so that SQLite had better keep them in its key's index.
  bool is_narrow = false;
};

// Stored names stay as they were released. `bookmarks` holds checkpoints, `shots` the images of
// secondary cameras and the scans, `movers` a dynamic mask, `grids` a submap's layers, `links` the
// constraints of the pose graph, and `trust` their status. `features` also has the sketches of
// other frames.
const std::vector<Table>& Tables() {
  static const auto& tables = *new std::vector<Table>{
      {"map", 0, {{"voxel_size_m", kReal}}},
      {"trajectories",
       1,
       {{"id"},
        {"robot", kText},
        {"sensors", kBlob},
        {"component"},
        {"map_T_origin", kBlob},
        {"stream_id", kText}}},
      {"bookmarks", 1, {{"trajectory"}, {"bookmark", kBlob}}},
      {"submaps", 1, {{"id"}, {"trajectory"}, {"map_T_submap", kBlob}}},
      {"poses",
       2,
       {{"trajectory"}, {"frame"}, {"stamp_ns"}, {"submap"}, {"submap_T_camera", kBlob}, {"state"}},
       true},
      {"keyframes",
       2,
       {{"trajectory"},
        {"frame"},
        {"color_from_depth", kBlob},
        {"depth", kBlob},
        {"color", kBlob},
        {"mask", kBlob},
        {"movers", kBlob}}},
      {"shots",
       3,
       {{"trajectory"},
        {"frame"},
        {"camera"},
        {"first_T_camera", kBlob},
        {"color_from_depth", kBlob},
        {"depth", kBlob},
        {"color", kBlob},
        {"mask", kBlob},
        {"movers", kBlob}}},
      {"grids", 2, {{"submap"}, {"part"}, {"content", kBlob}}},
      {"features", 2, {{"trajectory"}, {"frame"}, {"features", kBlob}}},
      {"links",
       7,
       {{"kind"},
        {"from_kind"},
        {"from_owner"},
        {"from_frame"},
        {"to_kind"},
        {"to_owner"},
        {"to_frame"},
        {"trust"},
        {"from_T_to", kBlob},
        {"information", kBlob}},
       true},
      {"documents", 3, {{"kind"}, {"owner"}, {"number"}, {"content", kBlob}}}};
  return tables;
}

std::string UpsertOf(const Table& table) {
  const std::string insert =
      absl::StrCat("INSERT INTO ", table.name, " VALUES (",
                   absl::StrJoin(std::vector<const char*>(table.columns.size(), "?"), ", "), ")");
  if (table.key_count == 0) return insert;
  const auto renew = [](std::string* out, const Column& column) {
    absl::StrAppend(out, column.name, " = excluded.", column.name);
  };
  return absl::StrCat(
      insert, " ON CONFLICT (", table.Names(table.key_count), ") DO UPDATE SET ",
      absl::StrJoin(absl::MakeSpan(table.columns).subspan(table.key_count), ", ", renew));
}

std::string ColumnsOf(const Table& table, SqlDialect dialect) {
  constexpr const char* kSqliteTypes[] = {"INTEGER", "REAL", "TEXT", "BLOB"};
  // Its text can hold no NUL, which a robot's name may.
  constexpr const char* kPostgresTypes[] = {"BIGINT", "DOUBLE PRECISION", "BYTEA", "BYTEA"};
  const auto& types = dialect == SqlDialect::kSqlite ? kSqliteTypes : kPostgresTypes;
  std::vector<std::string> parts;
  parts.reserve(table.columns.size() + 1);
  for (const auto& [name, type] : table.columns)
    parts.push_back(absl::StrCat(name, " ", types[type], " NOT NULL"));
  if (table.key_count > 0)
    parts.push_back(absl::StrCat("PRIMARY KEY (", table.Names(table.key_count), ")"));
  return absl::StrCat(" (", absl::StrJoin(parts, ", "), ")");
}

SqlValue Take(SqlRow& row, Type type) {
  if (type == kInteger) return row.Integer();
  if (type == kReal) return row.Real();
  return type == kText ? SqlValue(row.Bytes()) : SqlBlob{row.Bytes()};
}

}  // namespace

absl::Status CheckFormatVersion(int64_t version) {
  if (version >= 1 && version <= kMapFormatVersion) return absl::OkStatus();
  return absl::FailedPreconditionError(absl::StrCat("the map has format version ", version,
                                                    " and this program reads versions 1 to ",
                                                    kMapFormatVersion, "; use a newer voxhub"));
}

std::string SchemaOf(SqlDialect dialect) {
  const bool is_sqlite = dialect == SqlDialect::kSqlite;
  std::string script;
  for (const Table& table : Tables()) {
    absl::StrAppend(&script, "CREATE TABLE ", table.name, ColumnsOf(table, dialect),
                    is_sqlite && table.is_narrow ? " WITHOUT ROWID;" : ";");
    for (const auto& [name, type] : table.columns) {
      // Images and grids are compressed already.
      if (!is_sqlite && type == kBlob)
        absl::StrAppend(&script, "ALTER TABLE ", table.name, " ALTER ", name,
                        " SET STORAGE EXTERNAL;");
    }
  }
  return script + "CREATE INDEX poses_by_submap ON poses (submap);";
}

std::string ColumnsOfDocuments(SqlDialect dialect) { return ColumnsOf(Tables().back(), dialect); }

absl::Status PutRow(SqlConnection& database, absl::string_view table, SqlValues columns) {
  static const auto& upserts = *[] {
    auto* all = new std::map<absl::string_view, std::string>;
    for (const Table& each : Tables()) (*all)[each.name] = UpsertOf(each);
    return all;
  }();
  return database.Run(upserts.at(table), columns);
}

std::vector<std::string> KeyOfTable(absl::string_view table) {
  const Table& found =
      *std::ranges::find(Tables(), table, [](const Table& t) { return absl::string_view(t.name); });
  std::vector<std::string> names(found.key_count);
  for (size_t i = 0; i < names.size(); ++i) names[i] = found.columns[i].name;
  return names;
}

absl::Status RemoveRows(SqlConnection& database, absl::string_view table,
                        std::span<const int64_t> key) {
  std::vector<std::string> names = KeyOfTable(table);
  names.resize(key.size());
  return database.Run(
      absl::StrCat("DELETE FROM ", table, " WHERE ", absl::StrJoin(names, " = ? AND "), " = ?"),
      std::vector<SqlValue>(key.begin(), key.end()));
}

absl::StatusOr<double> ReadVoxelSize(SqlConnection& database) {
  double voxel_size_m = 0;
  RETURN_IF_ERROR(database.Query("SELECT voxel_size_m FROM map", {}, [&voxel_size_m](SqlRow& row) {
    voxel_size_m = row.Real();
    return absl::OkStatus();
  }));
  if (!(voxel_size_m >= kMinVoxelSizeM && voxel_size_m <= kMaxVoxelSizeM))
    return Damaged("voxel size");
  return voxel_size_m;
}

absl::Status CopyRows(SqlConnection& from, SqlConnection& to) {
  for (const Table& table : Tables()) {
    const std::string all =
        absl::StrCat("SELECT ", table.Names(table.columns.size()), " FROM ", table.name);
    RETURN_IF_ERROR(from.Query(all, {}, [&](SqlRow& row) {
      std::vector<SqlValue> values;
      values.reserve(table.columns.size());
      for (const Column& column : table.columns) values.push_back(Take(row, column.type));
      return PutRow(to, table.name, values);
    }));
  }
  return MigrateFromFormat1(to);
}

}  // namespace voxhub
