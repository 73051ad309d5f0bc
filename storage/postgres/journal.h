// The journal says which commit last touched each record that read replicas keep in memory. It has
// a row for each such record, so it does not grow with time. All of this is within a transaction on
// the map's tables.
#pragma once

#include <cstdint>

#include "storage/map_store.h"
#include "storage/sql.h"

namespace voxhub::postgres {

// For a new map, once it has its rows.
absl::Status StartJournal(SqlConnection& database);

// Writes the changes as the map's next revision.
absl::Status WriteRevision(SqlConnection& database, int64_t map_id, const MapChanges& changes);

absl::StatusOr<ChangeSet> ReadJournal(SqlConnection& database, Revision after);

// Selects the content of a grid. It takes the map, the submap, the revision that made it and the
// part.
extern const char* const kSelectGridOfRevision;

}  // namespace voxhub::postgres
