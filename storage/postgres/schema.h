// What voxhub keeps in a database. docs/cluster.md describes it.
#pragma once

#include <cstdint>
#include <string>

#include "storage/sql.h"

namespace voxhub::postgres {

// Does nothing to a database that has them. Within a transaction, as are the next two.
absl::Status MakeSharedTables(SqlConnection& database);

// Leaves the connection in the map's tables, which are empty. Or ALREADY_EXISTS.
absl::Status AddMap(SqlConnection& database, const std::string& name);
// It waits for the map's readers, and leaves its row in `voxhub.maps`.
absl::Status DropTables(SqlConnection& database, int64_t map_id);

// The script after which the tables' names mean those of this map, until the transaction ends.
std::string UseTables(int64_t map_id);

// Ends the other sessions that are writing a map's tables. No timeout of PostgreSQL ends one whose
// server has stopped in the middle of a statement, and its locks would stay.
absl::Status EndOtherWriters(SqlConnection& database, int64_t map_id);

}  // namespace voxhub::postgres
