#include "storage/sqlite/store.h"

#include <thread>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/synchronization/mutex.h"
#include "proto/status/macros.h"
#include "storage/format_1.h"
#include "storage/map_rows.h"
#include "storage/map_tables.h"
#include "storage/sql_map_store.h"

namespace voxhub {
namespace {

// A map of an older format is migrated within its first commit, so reading never changes it.
absl::Status Migrate(SqliteDatabase& database) {
  ASSIGN_OR_RETURN(const int64_t version, database.ReadInteger("PRAGMA user_version"));
  if (version == kMapFormatVersion) return absl::OkStatus();
  RETURN_IF_ERROR(database.RunScript(
      "DROP TABLE IF EXISTS temp.documents; CREATE TABLE IF NOT EXISTS documents" +
      ColumnsOfDocuments(SqlDialect::kSqlite)));
  RETURN_IF_ERROR(MigrateFromFormat1(database));
  return database.RunScript(absl::StrCat("PRAGMA user_version = ", kMapFormatVersion));
}

class SqliteMapStore final : public SqlMapStore {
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
    // Its journal would lie beside the next map of that name.
    if (is_removed_) return absl::NotFoundError("the map was deleted");
    return database_.Transaction("BEGIN IMMEDIATE", [&] {
      RETURN_IF_ERROR(Migrate(database_));
      return WriteChanges(database_, changes);
    });
  }

  absl::StatusOr<MapCheck> Check() override {
    if (const absl::MutexLock lock(&mutex_); !is_removed_) RETURN_IF_ERROR(database_.CheckPages());
    return SqlMapStore::Check();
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
    is_removed_ = std::remove(path_.c_str()) == 0;
    return is_removed_ ? absl::OkStatus() : SystemFailure("remove the file");
  }

 private:
  absl::Status Read(SqlWork work) override {
    const absl::MutexLock lock(&mutex_);
    return work(database_);
  }

  const std::filesystem::path path_;
  const File lock_;  // Outlives the database: closing it would drop SQLite's own locks.
  const double voxel_size_m_;
  const bool writable_;
  absl::Mutex mutex_;
  bool is_removed_ ABSL_GUARDED_BY(mutex_) = false;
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
