#include "storage/postgres/schema.h"

#include "absl/strings/str_cat.h"
#include "proto/status/macros.h"
#include "storage/map_tables.h"

namespace voxhub::postgres {
namespace {

// The lock keeps servers that start together from each other. Its key spells "voxh".
constexpr const char* kSharedTables = R"(
  SELECT pg_advisory_xact_lock(1987016808);
  CREATE SCHEMA IF NOT EXISTS voxhub;
  CREATE TABLE IF NOT EXISTS voxhub.maps (
    id BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY, name BYTEA NOT NULL UNIQUE,
    format_version BIGINT NOT NULL,
    holder BIGINT NOT NULL DEFAULT 0, address BYTEA NOT NULL DEFAULT '',
    token BIGINT NOT NULL DEFAULT 0, renewed TIMESTAMPTZ NOT NULL DEFAULT now());
  CREATE TABLE IF NOT EXISTS voxhub.old_grids (
    map BIGINT, submap BIGINT, made BIGINT, part BIGINT, content BYTEA NOT NULL,
    replaced TIMESTAMPTZ NOT NULL DEFAULT now(), PRIMARY KEY (map, submap, made, part));
  CREATE TABLE IF NOT EXISTS voxhub.jobs (
    id BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY, map BIGINT NOT NULL, submap BIGINT NOT NULL,
    poster BIGINT NOT NULL, posted TIMESTAMPTZ NOT NULL DEFAULT now(),
    done BOOLEAN NOT NULL DEFAULT false);
  CREATE TABLE IF NOT EXISTS voxhub.job_keyframes (
    trajectory BIGINT, frame BIGINT, submap_T_camera BYTEA NOT NULL,
    job BIGINT REFERENCES voxhub.jobs ON DELETE CASCADE, PRIMARY KEY (job, trajectory, frame));
  CREATE TABLE IF NOT EXISTS voxhub.job_grids (
    job BIGINT REFERENCES voxhub.jobs ON DELETE CASCADE, part BIGINT, content BYTEA NOT NULL,
    PRIMARY KEY (job, part)))";

// Beside those of a map file. See journal.h.
constexpr const char* kJournalTables = R"(
  CREATE TABLE revision (revision BIGINT NOT NULL);
  CREATE TABLE changes (
    kind BIGINT, owner BIGINT, frame BIGINT, revision BIGINT NOT NULL,
    PRIMARY KEY (kind, owner, frame));
  CREATE INDEX ON changes (revision))";

std::string SchemaName(int64_t map_id) { return absl::StrCat("voxhub_map_", map_id); }

}  // namespace

absl::Status MakeSharedTables(SqlConnection& database) {
  return database.RunScript(absl::StrCat(kSharedTables,
                                         "; CREATE TABLE IF NOT EXISTS voxhub.documents",
                                         ColumnsOfDocuments(SqlDialect::kPostgres)));
}

absl::Status AddMap(SqlConnection& database, const std::string& name) {
  ASSIGN_OR_RETURN(
      const int64_t id,
      database.ReadInteger("INSERT INTO voxhub.maps (name, format_version) VALUES (?, ?)"
                           " ON CONFLICT DO NOTHING RETURNING id",
                           {name, Integer(kMapFormatVersion)}));
  if (id == 0) return absl::AlreadyExistsError("it exists already");
  return database.RunScript(absl::StrCat("CREATE SCHEMA ", SchemaName(id), ";", UseTables(id),
                                         SchemaOf(SqlDialect::kPostgres), kJournalTables));
}

absl::Status DropTables(SqlConnection& database, int64_t map_id) {
  RETURN_IF_ERROR(
      database.RunScript(absl::StrCat("DROP SCHEMA IF EXISTS ", SchemaName(map_id), " CASCADE")));
  return database.Run("DELETE FROM voxhub.old_grids WHERE map = ?", {map_id});
}

absl::Status EndOtherWriters(SqlConnection& database, int64_t map_id) {
  // A role may end its own sessions. Readers take only the weakest lock.
  return database.RunScript(absl::StrCat(
      "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE pid <> pg_backend_pid()"
      " AND datname = current_database() AND usename = session_user AND pid IN (SELECT pid FROM "
      "pg_locks"
      " JOIN pg_class ON pg_class.oid = relation WHERE mode <> 'AccessShareLock'"
      " AND relnamespace = to_regnamespace('",
      SchemaName(map_id), "'))"));
}

std::string UseTables(int64_t map_id) {
  return absl::StrCat("SET LOCAL search_path = ", SchemaName(map_id), ", voxhub;");
}

}  // namespace voxhub::postgres
