// The verification of a map's tables. docs/storage.md says what it finds and mends.
#pragma once

#include "storage/map_store.h"
#include "storage/sql.h"

namespace voxhub {

// `read` runs its work on the map's tables. It is called for a few rows at a time, and the map may
// change between the calls.
absl::StatusOr<MapCheck> CheckTables(absl::FunctionRef<absl::Status(SqlWork)> read);

}  // namespace voxhub
