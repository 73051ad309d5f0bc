#pragma once

#include <string>

#include "storage/postgres/catalog.h"
#include "storage/postgres/leases.h"
#include "storage/postgres/pool.h"

namespace voxhub::postgres {

// A notice on it names a map that has changed. An empty one says that there are jobs.
inline constexpr const char* kChannel = "voxhub";

// A catalog and its stores share this.
struct Database {
  explicit Database(CatalogOptions given);

  // To all servers, if it can.
  void Notify(const std::string& notice);

  const CatalogOptions options;
  Pool pool;
  Leases leases;
};

}  // namespace voxhub::postgres
