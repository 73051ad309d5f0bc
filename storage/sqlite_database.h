// SQLite, with ownership and absl::Status.
#pragma once

#include <cstdint>
#include <filesystem>
#include <initializer_list>
#include <memory>
#include <string>
#include <variant>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

struct sqlite3;
struct sqlite3_stmt;

namespace voxhub {

struct SqlBlob {
  absl::string_view bytes;
};
using SqlValue = std::variant<int64_t, double, absl::string_view, SqlBlob>;

// Hands out the columns of a result from left to right.
class SqlRow {
 public:
  explicit SqlRow(sqlite3_stmt* statement) : statement_(statement) {}
  int64_t Integer();
  double Real();
  // Of a text or a blob. Valid until the next row.
  absl::string_view Bytes();

 private:
  sqlite3_stmt* statement_;
  int column_ = 0;
};

// For one thread at a time.
class SqliteDatabase {
 public:
  // The file must exist. An empty one is an empty database.
  static absl::StatusOr<SqliteDatabase> Open(const std::filesystem::path& path);

  // Runs statements that have no parameters.
  absl::Status RunScript(const std::string& sql);
  absl::Status Run(const char* sql, std::initializer_list<SqlValue> parameters);
  absl::Status Query(const char* sql, std::initializer_list<SqlValue> parameters,
                     absl::FunctionRef<absl::Status(SqlRow)> on_row);
  // Keeps what `body` did only if it succeeds.
  absl::Status Transaction(absl::FunctionRef<absl::Status()> body);

  // The first column of the last row.
  absl::StatusOr<double> ReadNumber(const std::string& sql);

  // Replaces the content of `copy`, a little at a time. `pause` may change this database, and the
  // copy follows.
  absl::Status CopyTo(SqliteDatabase& copy, absl::FunctionRef<void()> pause);

  bool read_only() const;

 private:
  explicit SqliteDatabase(sqlite3* connection);
  absl::Status ToStatus(int code) const;

  std::unique_ptr<sqlite3, int (*)(sqlite3*)> connection_;
};

}  // namespace voxhub
