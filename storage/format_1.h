// This is the migration from map format 1, which stored sensors and checkpoints as plain structs.
#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "storage/sql.h"

namespace voxhub {

// Each returns a blob of either format as a message of stored.proto. Reads go through these, so a
// map of format 1 can be read with no change to it.
absl::StatusOr<std::string> UpgradeSensors(absl::string_view bytes);
absl::StatusOr<std::string> UpgradeCheckpoint(absl::string_view bytes);

// Rewrites a map's tables in the current format, within the caller's transaction. It may be run
// twice. A damaged blob stays as it is, so that it fails only those who read it.
absl::Status MigrateFromFormat1(SqlConnection& database);

}  // namespace voxhub
