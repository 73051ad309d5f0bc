// The tables of a map, which are the same in a file and in PostgreSQL. docs/storage.md describes
// them.
#pragma once

#include <string>

#include "storage/sql.h"

namespace voxhub {

inline constexpr int kMapFormatVersion = 2;

// Refuses a version that this program cannot read. It reads all that were ever released.
absl::Status CheckFormatVersion(int64_t version);

enum class SqlDialect { kSqlite, kPostgres };

// The script that makes them.
std::string SchemaOf(SqlDialect dialect);

// A row, in place of any that has its key.
absl::Status PutRow(SqlConnection& database, absl::string_view table, SqlValues columns);

// Refuses one that is missing or not positive.
absl::StatusOr<double> ReadVoxelSize(SqlConnection& database);

// Copies every row, checksums and all, into empty tables, and leaves those in the current format.
absl::Status CopyRows(SqlConnection& from, SqlConnection& to);

}  // namespace voxhub
