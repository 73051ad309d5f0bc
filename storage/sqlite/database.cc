#include "storage/sqlite/database.h"

#include <sqlite3.h>

#include <cerrno>

#include "proto/status/macros.h"
#include "storage/checksum.h"

namespace voxhub {
namespace {

struct Binder {
  int operator()(int64_t value) const { return sqlite3_bind_int64(statement, index, value); }
  int operator()(double value) const { return sqlite3_bind_double(statement, index, value); }
  int operator()(absl::string_view text) const {
    return sqlite3_bind_text64(statement, index, text.empty() ? "" : text.data(), text.size(),
                               SQLITE_STATIC, SQLITE_UTF8);
  }
  int operator()(SqlBlob blob) const {
    return sqlite3_bind_blob64(statement, index, blob.bytes.empty() ? "" : blob.bytes.data(),
                               blob.bytes.size(), SQLITE_STATIC);
  }

  sqlite3_stmt* statement;
  int index;
};

class Row final : public SqlRow {
 public:
  explicit Row(sqlite3_stmt* statement) : statement_(statement) {}

  int64_t Integer() override { return sqlite3_column_int64(statement_, column_++); }
  double Real() override { return sqlite3_column_double(statement_, column_++); }
  absl::string_view Bytes() override {
    const auto* bytes = static_cast<const char*>(sqlite3_column_blob(statement_, column_));
    return {bytes, static_cast<size_t>(sqlite3_column_bytes(statement_, column_++))};
  }

 private:
  sqlite3_stmt* statement_;
  int column_ = 0;
};

}  // namespace

SqliteDatabase::SqliteDatabase(sqlite3* connection) : connection_(connection, sqlite3_close) {}

absl::StatusOr<SqliteDatabase> SqliteDatabase::Open(const std::filesystem::path& path) {
  // Outlasts another process's commit.
  constexpr int kBusyTimeoutMs = 10'000;
  sqlite3* connection = nullptr;
  // Even a reader asks to write, so that it can roll back a commit that a crash cut short. SQLite
  // falls back to reading where the file allows no more.
  const int code = sqlite3_open_v2(std::filesystem::absolute(path).c_str(), &connection,
                                   SQLITE_OPEN_READWRITE, nullptr);
  SqliteDatabase database(connection);
  RETURN_IF_ERROR(database.ToStatus(code));
  sqlite3_busy_timeout(connection, kBusyTimeoutMs);
  // A file may come from anywhere, and a map has no use for these.
  for (const int feature : {SQLITE_DBCONFIG_ENABLE_TRIGGER, SQLITE_DBCONFIG_ENABLE_VIEW,
                            SQLITE_DBCONFIG_TRUSTED_SCHEMA})
    sqlite3_db_config(connection, feature, 0, nullptr);
  return database;
}

absl::Status SqliteDatabase::RunScript(const std::string& sql) {
  return ToStatus(sqlite3_exec(connection_.get(), sql.c_str(), nullptr, nullptr, nullptr));
}

absl::Status SqliteDatabase::Query(const std::string& sql, SqlValues parameters,
                                   absl::FunctionRef<absl::Status(SqlRow&)> on_row) {
  sqlite3_stmt* statement = nullptr;
  RETURN_IF_ERROR(
      ToStatus(sqlite3_prepare_v2(connection_.get(), sql.c_str(), -1, &statement, nullptr)));
  const std::unique_ptr<sqlite3_stmt, int (*)(sqlite3_stmt*)> owner(statement, sqlite3_finalize);
  int index = 1;
  for (const SqlValue& value : parameters) {
    RETURN_IF_ERROR(ToStatus(std::visit(Binder{statement, index++}, value)));
  }
  int code = SQLITE_OK;
  while ((code = sqlite3_step(statement)) == SQLITE_ROW) {
    Row row(statement);
    RETURN_IF_ERROR(on_row(row));
  }
  return ToStatus(code);
}

absl::Status SqliteDatabase::CopyTo(SqliteDatabase& copy, absl::FunctionRef<void()> pause) {
  constexpr int kPagesPerStep = 1000;
  sqlite3_backup* backup =
      sqlite3_backup_init(copy.connection_.get(), "main", connection_.get(), "main");
  if (backup == nullptr) return copy.ToStatus(SQLITE_ERROR);
  int code = SQLITE_OK;
  while ((code = sqlite3_backup_step(backup, kPagesPerStep)) == SQLITE_OK) pause();
  sqlite3_backup_finish(backup);
  return copy.ToStatus(code);
}

absl::Status SqliteDatabase::CheckPages() {
  return Query("PRAGMA integrity_check(1)", {}, [](SqlRow& row) {
    return row.Bytes() == "ok" ? absl::OkStatus() : Damaged("table");
  });
}

bool SqliteDatabase::read_only() const {
  return sqlite3_db_readonly(connection_.get(), "main") == 1;
}

absl::Status SqliteDatabase::ToStatus(int code) const {
  if (code == SQLITE_IOERR || code == SQLITE_CANTOPEN) {
    int file_cause = 0;
    sqlite3_file_control(connection_.get(), "main", SQLITE_FCNTL_LAST_ERRNO, &file_cause);
    for (const int cause : {file_cause, sqlite3_system_errno(connection_.get())}) {
      if (cause == ENOSPC || cause == EDQUOT || cause == EFBIG) code = SQLITE_FULL;
    }
  }
  switch (code) {
    case SQLITE_OK:
    case SQLITE_DONE: return absl::OkStatus();
    case SQLITE_NOTADB: return absl::FailedPreconditionError("this is not a voxhub map");
    case SQLITE_CORRUPT: return absl::DataLossError("the map file is truncated or damaged");
    case SQLITE_FULL: return absl::ResourceExhaustedError("the disk is full");
    case SQLITE_BUSY: return absl::UnavailableError("another program has the map file locked");
    default: return absl::InternalError(sqlite3_errmsg(connection_.get()));
  }
}

}  // namespace voxhub
