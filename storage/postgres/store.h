#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "storage/map_store.h"
#include "storage/postgres/database.h"

namespace voxhub::postgres {

// Of the map that `lease` is for.
absl::StatusOr<std::unique_ptr<MapStore>> OpenHeldStore(std::shared_ptr<Database> database,
                                                        std::string name,
                                                        std::shared_ptr<Lease> lease);

// It never waits for a database that is away, so that readers are served from memory meanwhile.
absl::StatusOr<std::unique_ptr<MapStore>> OpenReplicaStore(std::shared_ptr<Database> database,
                                                           int64_t map_id);

// Removes the map for good. ABORTED if the lease is lost.
absl::Status DestroyMap(Database& database, Lease& lease);

}  // namespace voxhub::postgres
