// The tables of a map, which are the same in a file and in PostgreSQL. docs/storage.md describes
// them.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "storage/sql.h"

namespace voxhub {

inline constexpr int kMapFormatVersion = 2;

inline constexpr double kMinVoxelSizeM = 0.002;
inline constexpr double kMaxVoxelSizeM = 0.5;

// Refuses a version that this program cannot read. It reads all that were ever released.
absl::Status CheckFormatVersion(int64_t version);

enum class SqlDialect { kSqlite, kPostgres };

// The script that makes them.
std::string SchemaOf(SqlDialect dialect);

// Format 1 lacks the table `documents`. This returns what follows its name in a CREATE TABLE. While
// such a map is only read, an empty table elsewhere in the search path stands in for it.
std::string ColumnsOfDocuments(SqlDialect dialect);

// A row, in place of any that has its key.
absl::Status PutRow(SqlConnection& database, absl::string_view table, SqlValues columns);

// Removes the rows whose keys begin with these numbers.
absl::Status RemoveRows(SqlConnection& database, absl::string_view table,
                        std::span<const int64_t> key);

// Returns the names of the columns of a table's key.
std::vector<std::string> KeyOfTable(absl::string_view table);

// Refuses one that is missing or out of range.
absl::StatusOr<double> ReadVoxelSize(SqlConnection& database);

// Copies every row, checksums and all, into empty tables, and leaves those in the current format.
absl::Status CopyRows(SqlConnection& from, SqlConnection& to);

}  // namespace voxhub
