// SQLite, with ownership and absl::Status.
#pragma once

#include <filesystem>
#include <memory>
#include <string>

#include "storage/sql.h"

struct sqlite3;

namespace voxhub {

class SqliteDatabase final : public SqlConnection {
 public:
  // The file must exist. An empty one is an empty database.
  static absl::StatusOr<SqliteDatabase> Open(const std::filesystem::path& path);

  absl::Status Query(const std::string& sql, SqlValues parameters,
                     absl::FunctionRef<absl::Status(SqlRow&)> on_row) override;
  absl::Status RunScript(const std::string& sql) override;

  // Replaces the content of `copy`, a little at a time. `pause` may change this database, and the
  // copy follows.
  absl::Status CopyTo(SqliteDatabase& copy, absl::FunctionRef<void()> pause);

  // Verifies SQLite's own structures.
  absl::Status CheckPages();

  bool read_only() const;

 private:
  explicit SqliteDatabase(sqlite3* connection);
  absl::Status ToStatus(int code) const;

  std::unique_ptr<sqlite3, int (*)(sqlite3*)> connection_;
};

}  // namespace voxhub
