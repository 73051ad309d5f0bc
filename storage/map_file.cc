#include "storage/map_file.h"

#include <cstdio>
#include <string>
#include <utility>
#include "proto/status/errors.h"
#include "proto/status/macros.h"
#include "storage/checksum.h"
#include "storage/map_check.h"
#include "storage/map_tables.h"
#include "storage/sqlite/store.h"

namespace voxhub {
namespace {

constexpr int kApplicationId = 0x766f7868;  // "voxh"

// From the bytes themselves, since SQLite may write to a file that it opens.
absl::Status CheckHeader(const File& file) {
  ASSIGN_OR_RETURN(const std::string header, file.Read(0, 100));
  const auto number_at = [&header](int offset) {
    uint32_t number = 0;
    for (const char byte : header.substr(offset, 4))
      number = number << 8 | static_cast<uint8_t>(byte);
    return number;
  };
  if (header.size() < 100 || !header.starts_with("SQLite format 3") ||
      number_at(68) != kApplicationId) {
    return absl::FailedPreconditionError("this is not a voxhub map");
  }
  return CheckFormatVersion(number_at(60));
}

absl::Status Lock(const File& file, Access access) {
  if (file.TryLock(access == Access::kWrite ? File::Lock::kExclusive : File::Lock::kShared))
    return absl::OkStatus();
  return absl::FailedPreconditionError(
      "the map file is in use by another server or command; stop that, or ask it with --server and "
      "--map");
}

// Returns the voxel size of a map that is whole.
absl::StatusOr<double> CheckContent(const File& file, SqliteDatabase& database) {
  ASSIGN_OR_RETURN(const double voxel_size_m, ReadVoxelSize(database));
  // SQLite itself does not notice a cut within the last page.
  ASSIGN_OR_RETURN(const int64_t pages, database.ReadInteger("PRAGMA page_count"));
  ASSIGN_OR_RETURN(const int64_t page_bytes, database.ReadInteger("PRAGMA page_size"));
  if (static_cast<int64_t>(file.Size()) < pages * page_bytes)
    return absl::DataLossError("the map file is truncated or damaged");
  return voxel_size_m;
}

absl::Status StandInForNewTables(SqliteDatabase& database) {
  ASSIGN_OR_RETURN(const int64_t version, database.ReadInteger("PRAGMA user_version"));
  if (version == kMapFormatVersion) return absl::OkStatus();
  return database.RunScript("PRAGMA temp_store = MEMORY; CREATE TEMP TABLE documents" +
                            ColumnsOfDocuments(SqlDialect::kSqlite));
}

absl::StatusOr<SqliteDatabase> StartMapFile(const std::filesystem::path& file) {
  ASSIGN_OR_RETURN(SqliteDatabase database, SqliteDatabase::Open(file));
  // With auto_vacuum the file shrinks when submaps merge.
  RETURN_IF_ERROR(database.RunScript(
      absl::StrCat("PRAGMA auto_vacuum = FULL; PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;"
                   "PRAGMA application_id = ",
                   kApplicationId, "; PRAGMA user_version = ", kMapFormatVersion, ";",
                   SchemaOf(SqlDialect::kSqlite))));
  return database;
}

absl::StatusOr<SqliteDatabase> OpenTempMap(const TempFile& temp) {
  RETURN_IF_ERROR(CheckHeader(temp.file()));
  ASSIGN_OR_RETURN(SqliteDatabase database, SqliteDatabase::Open(temp.path()));
  RETURN_IF_ERROR(CheckContent(temp.file(), database).status());
  RETURN_IF_ERROR(database.CheckPages());
  RETURN_IF_ERROR(StandInForNewTables(database));
  ASSIGN_OR_RETURN(const MapCheck check,
                   CheckTables([&database](SqlWork work) { return work(database); }));
  if (check.faults.empty()) return database;
  return absl::DataLossError(
      absl::StrCat("the map file is damaged in ", check.faults.front().what,
                   "; `voxhub check FILE` lists all faults, and mends them with --repair"));
}

absl::Status CheckFree(const std::filesystem::path& path) {
  std::error_code error;
  return std::filesystem::exists(path, error) ? absl::AlreadyExistsError("it exists already")
                                              : absl::OkStatus();
}

}  // namespace

absl::StatusOr<std::unique_ptr<MapStore>> OpenMapFile(const std::filesystem::path& path,
                                                      Access access) {
  std::error_code error;
  if (!std::filesystem::is_regular_file(path, error))
    return absl::NotFoundError("no such map file");
  ASSIGN_OR_RETURN(File file, File::OpenToRead(path));
  RETURN_IF_ERROR(CheckHeader(file));
  RETURN_IF_ERROR(Lock(file, access));
  ASSIGN_OR_RETURN(SqliteDatabase database, SqliteDatabase::Open(path));
  ASSIGN_OR_RETURN(const double voxel_size_m, CheckContent(file, database));
  RETURN_IF_ERROR(StandInForNewTables(database));
  const bool writable = access == Access::kWrite && !database.read_only();
  // A commit is the removal of its journal, and only EXTRA waits until that is on disk too.
  RETURN_IF_ERROR(
      database.RunScript(writable ? "PRAGMA synchronous = EXTRA" : "PRAGMA query_only = ON"));
  return MakeSqliteMapStore(path, std::move(file), std::move(database), voxel_size_m, writable);
}

absl::Status CheckNotInUse(const std::filesystem::path& path) {
  std::error_code error;
  if (!std::filesystem::is_regular_file(path, error)) return absl::OkStatus();
  ASSIGN_OR_RETURN(const File file, File::OpenToRead(path));
  return Lock(file, Access::kWrite);
}

absl::Status CreateMapFile(const std::filesystem::path& path, double voxel_size_m) {
  ASSIGN_OR_RETURN(TempFile temp, TempFile::Create(std::filesystem::absolute(path).parent_path()));
  {
    ASSIGN_OR_RETURN(SqliteDatabase database, StartMapFile(temp.path()));
    RETURN_IF_ERROR(PutRow(database, "map", {voxel_size_m}));
  }
  return PublishMapFile(std::move(temp), path);
}

absl::Status PublishMapFile(TempFile temp, const std::filesystem::path& path) {
  RETURN_IF_ERROR(OpenTempMap(temp).status());
  RETURN_IF_ERROR(CheckFree(path));
  // One that outlived its map would be played back into this one.
  std::remove((path.string() + "-journal").c_str());
  return std::move(temp).Publish(path);
}

absl::Status CopyToMapFile(SqlConnection& from, const std::filesystem::path& file) {
  ASSIGN_OR_RETURN(SqliteDatabase database, StartMapFile(file));
  return database.Transaction("BEGIN", [&] { return CopyRows(from, database); });
}

absl::Status CopyFromMapFile(const TempFile& temp, SqlConnection& to) {
  ASSIGN_OR_RETURN(SqliteDatabase database, OpenTempMap(temp));
  return CopyRows(database, to);
}

}  // namespace voxhub
